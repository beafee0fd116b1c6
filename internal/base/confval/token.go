package confval

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/needle-bgp/needle/internal/base/textfile"
)

var tokenForm = regexp.MustCompile(`^[!-~]{16,512}$`)

// ReadToken returns the token in the file if one is named, and else the one given.
func ReadToken(given Secret, file Path) (Secret, error) {
	text, place := given.Reveal(), "token"
	if file != "" {
		var err error
		if text, err = textfile.ReadText(string(file), 4096); err != nil {
			return Secret{}, fmt.Errorf("token_file: %w", err)
		}
		place = "token_file " + string(file)
	}
	if text = strings.TrimSpace(text); !tokenForm.MatchString(text) {
		return Secret{}, fmt.Errorf("%s: want 16 to 512 ASCII characters with no spaces, such as `openssl rand -hex 32` prints", place)
	}
	return NewSecret(text), nil
}

// LookUpToken resolves a section's keys token_env and token_file.
func LookUpToken(variable string, file Path) (Secret, error) {
	given := os.Getenv(variable)
	if variable != "" && given == "" {
		return Secret{}, errors.New("token_env names no variable that is set")
	}
	return ReadToken(NewSecret(given), file)
}
