package notify

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
)

// slackSection is the most text that Slack takes in one block.
const slackSection = 3000

// slackEscape disarms the characters that make mentions and links.
var slackEscape = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

type slackBody struct {
	// Text is for notifications, and Blocks for the conversation.
	Text        string       `json:"text"`
	Blocks      []slackBlock `json:"blocks"`
	Markup      bool         `json:"mrkdwn"`
	UnfurlLinks bool         `json:"unfurl_links"`
	UnfurlMedia bool         `json:"unfurl_media"`
}

type slackBlock struct {
	Type string    `json:"type"`
	Text slackText `json:"text"`
}

type slackText struct {
	Type  string `json:"type"`
	Text  string `json:"text"`
	Emoji bool   `json:"emoji"`
}

func validateSlack(c Channel) error {
	if c.URL != "" || !c.url().given() {
		return errors.New("a Slack URL is a secret; name a file that holds it in url_file, or a variable in url_env")
	}
	return nil
}

func openSlack(c Channel, secure *tls.Config) (sender, error) {
	to, err := openEndpoint(c, secure)
	return func(ctx context.Context, m message) error {
		content := slackBody{Text: slackEscape.Replace(m.title())}
		sections := []string{content.Text, ""}
		for _, line := range m.details() {
			line = slackEscape.Replace(line) + "\n"
			if len(sections[len(sections)-1])+len(line) > slackSection {
				sections = append(sections, "")
			}
			sections[len(sections)-1] += line
		}
		for _, text := range sections {
			content.Blocks = append(content.Blocks, slackBlock{"section", slackText{Type: "plain_text", Text: strings.TrimSpace(text)}})
		}
		body, err := json.Marshal(content)
		if err != nil {
			return refusal{error: err}
		}
		return to.post(ctx, body, http.Header{})
	}, err
}
