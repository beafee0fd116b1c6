package notify

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"unicode"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/base/textfile"
)

const maxSecretSize = 64 << 10

// source is a pair of keys, such as token_file and token_env, that say where a
// secret is.
type source struct {
	key      string
	file     confval.Path
	variable string
}

func (c Channel) url() source      { return source{"url", c.URLFile, c.URLEnv} }
func (c Channel) token() source    { return source{"token", c.TokenFile, c.TokenEnv} }
func (c Channel) secret() source   { return source{"secret", c.SecretFile, c.SecretEnv} }
func (c Channel) password() source { return source{"password", c.PasswordFile, c.PasswordEnv} }

func (s source) given() bool { return s.file != "" || s.variable != "" }

var variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)

// validate quotes no value, since the usual mistake is to put the secret there.
func (s source) validate() error {
	switch {
	case s.file != "" && s.variable != "":
		return fmt.Errorf("%[1]s_file and %[1]s_env are both set; keep one", s.key)
	case s.variable != "" && !variableName.MatchString(s.variable):
		return fmt.Errorf("%s_env should be the name of a variable, with no $", s.key)
	case strings.Contains(string(s.file), ":/"):
		return fmt.Errorf("%s_file should be the path of a file, not a URL", s.key)
	}
	return nil
}

// read returns no secret if neither key is set.
func (s source) read() (_ confval.Secret, err error) {
	if !s.given() {
		return confval.Secret{}, nil
	}
	text, place := os.Getenv(s.variable), s.key+"_env: the variable that it names"
	if s.file != "" {
		place = fmt.Sprintf("%s_file: %s", s.key, s.file)
		if text, err = textfile.ReadText(string(s.file), maxSecretSize); err != nil {
			return confval.Secret{}, fmt.Errorf("%s_file: %w", s.key, err)
		}
	}
	if text = strings.TrimRight(text, "\r\n"); s.key != "password" {
		text = strings.TrimSpace(text)
	}
	if text == "" || strings.ContainsFunc(text, unicode.IsControl) {
		return confval.Secret{}, fmt.Errorf("%s should hold the %s alone, on one line", place, s.key)
	}
	return confval.NewSecret(text), nil
}
