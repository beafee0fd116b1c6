package notify

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/http"
	"net/http/httptest"
	"net/mail"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
	"github.com/leodido/go-syslog/v4/rfc5424"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
)

// awkward is text that each medium would like to act on.
const awkward = "Zürich <!channel> <b>*R&D*</b>\r\nBcc: x@example.net\r\n.\r\n<2>1 forged\x1b[2J"

func awkwardAlert() *schemas.Alert {
	a := hijack("a", crit, true)
	a.Summary, a.Description, a.Group, a.Confidence = awkward, awkward, awkward, 97
	return a
}

func sendThrough(t *testing.T, ch Channel, a *schemas.Alert) {
	t.Helper()
	n := start(t, with(ch), options(t))
	offer(n, a)
	drain(t, n)
	expectCount(t, n.metrics.sent, 1)
}

func fileOf(t *testing.T, content string) confval.Path {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return confval.Path(path)
}

// certificate returns the two ends of TLS on loopback.
func certificate(t *testing.T) (*tls.Config, confval.Certificates) {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	ca := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	return &tls.Config{Certificates: server.TLS.Certificates}, confval.Certificates{CA: fileOf(t, string(ca))}
}

func listen(t *testing.T, transport string, secure *tls.Config) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	if transport == "tls" {
		return tls.NewListener(l, secure)
	}
	return l
}

func TestWebhookIsSigned(t *testing.T) {
	r := receive(t, nil)
	ch := r.channel("a")
	t.Setenv("HOOK_TOKEN", "t0ken")
	ch.SecretFile, ch.TokenEnv = fileOf(t, "\ufeffs3cret\r\n"), "HOOK_TOKEN"
	sendThrough(t, ch, awkwardAlert())
	in := r.requests()[0]
	mac := hmac.New(sha256.New, []byte("s3cret"))
	mac.Write(append([]byte(in.header.Get("Needle-Timestamp")+"."), in.body...))
	if in.header.Get("Needle-Signature") != "sha256="+hex.EncodeToString(mac.Sum(nil)) || in.header.Get("Authorization") != "Bearer t0ken" {
		t.Errorf("the headers are %v", in.header)
	}
	description, _ := json.Marshal(awkward)
	for _, want := range []string{
		`{"version":1,"key":"a-0-opened-critical"`, `"state":"open"`, `"kind":"hijack"`, `"prefix":"192.0.2.0/24"`,
		`"suspects":[64511,64500]`, `"end":null`, `"confidence":97`, `"evidence":[]`, `"description":` + string(description),
	} {
		if !bytes.Contains(in.body, []byte(want)) {
			t.Errorf("%s lacks %s", in.body, want)
		}
	}
}

func TestANoticeWeighsItsAlert(t *testing.T) {
	a := hijack("a", warn, true)
	a.Confidence, a.Evidence = schemas.Convincing-1, []string{"For: it is new.", "Against: a ROA allows it."}
	doubtful := notice{Event: opened, Alert: alertOf(a)}
	lines := message{notices: []notice{doubtful}}.details()
	for _, want := range []string{"(new origin, warning)", "Confidence: 79 of 100", "Evidence for: It is new.", "Evidence against: A ROA allows it."} {
		if text := strings.Join(lines, "\n"); !strings.Contains(text, want) || strings.Contains(text, "hijack") {
			t.Errorf("want %q, and no accusation, in:\n%s", want, text)
		}
	}
	if got := postable("live", doubtful.Alert, doubtful.Alert.identity, time.Now(), time.Now()); got.Annotations["confidence"] != "79" || got.Labels["kind"] != "hijack" {
		t.Errorf("Alertmanager gets %+v", got)
	}
	if got := doubtful.Alert.record().Confidence; got != a.Confidence {
		t.Errorf("the outbox gives back a confidence of %d", got)
	}
	a.Id, a.Confidence = "b", 95
	digest := message{notices: []notice{doubtful, {Event: opened, Alert: alertOf(a)}}}.details()
	if !strings.HasSuffix(digest[0], "(b, confidence 95)") {
		t.Errorf("the digest is %q", digest)
	}
}

func TestSlackGetsPlainText(t *testing.T) {
	r, a := receive(t, nil), awkwardAlert()
	a.Evidence = slices.Repeat([]string{strings.Repeat("&", 1000)}, 3)
	sendThrough(t, Channel{Name: "a", Type: "slack", URLFile: fileOf(t, r.url+"\n")}, a)
	var body struct {
		Text   string
		Mrkdwn *bool
		Blocks []struct{ Text struct{ Type, Text string } }
	}
	must(t, json.Unmarshal(r.requests()[0].body, &body))
	all := body.Text
	for _, block := range body.Blocks {
		if all += block.Text.Text; block.Text.Type != "plain_text" || block.Text.Text == "" || len(block.Text.Text) > 3000 {
			t.Errorf("a block is %+v", block)
		}
	}
	if body.Mrkdwn == nil || *body.Mrkdwn || strings.ContainsAny(all, "<>") || !strings.Contains(all, "Description: Zürich &lt;!channel&gt;") {
		t.Errorf("the body is %+v", body)
	}
}

func TestErrorsQuoteNoSecretURL(t *testing.T) {
	echo := listen(t, "tcp", nil)
	go func() {
		if conn, err := echo.Accept(); err == nil {
			_, _ = io.Copy(conn, conn)
			_ = conn.Close()
		}
	}()
	refusing := receive(t, func(w http.ResponseWriter, _ int) { http.Error(w, "no hook /s3cret", http.StatusForbidden) })
	for base, want := range map[string]string{
		"http://" + testenv.FreeAddr(t): "connection refused", "http://" + echo.Addr().String(): "without an answer",
		refusing.url: "403 Forbidden", "http://127.0.0.1:port": "malformed",
	} {
		err := SendTest(t.Context(), DefaultConfig(), Channel{Name: "a", Type: "slack", URLFile: fileOf(t, base+"/s3cret")}, "live")
		if text := fmt.Sprint(err); !strings.Contains(text, want) || strings.Contains(text, "s3cret") || strings.Contains(text, "127.0.0.1") {
			t.Errorf("%s gave %v; want %q", base, err, want)
		}
	}
}

type mailbox struct {
	mail     chan []byte
	loggedIn bool
}

func (*mailbox) AuthMechanisms() []string { return []string{sasl.Plain} }
func (*mailbox) Reset()                   {}
func (*mailbox) Logout() error            { return nil }

func (m *mailbox) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, username, password string) error {
		if m.loggedIn = username == "needle" && password == "s3cret"; !m.loggedIn {
			return &smtp.SMTPError{Code: 535, Message: "wrong: " + password}
		}
		return nil
	}), nil
}

func (m *mailbox) Mail(string, *smtp.MailOptions) error {
	if !m.loggedIn {
		return smtp.ErrAuthRequired
	}
	return nil
}

func (*mailbox) Rcpt(to string, _ *smtp.RcptOptions) error {
	if to != "noc@example.net" {
		return &smtp.SMTPError{Code: 550, Message: "no such user"}
	}
	return nil
}

func (m *mailbox) Data(r io.Reader) error {
	data, err := io.ReadAll(r)
	m.mail <- data
	return err
}

func mailChannel(t *testing.T, transport string, secure *tls.Config, trust confval.Certificates) (Channel, chan []byte) {
	inbox, l := make(chan []byte, 4), listen(t, transport, secure)
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &mailbox{mail: inbox}, nil }))
	server.TLSConfig = secure
	go func() { _ = server.Serve(l) }()
	return Channel{
		Name: "a", Type: "email", Address: l.Addr().String(), Transport: transport, TLS: trust,
		From: "needle@example.net", To: []string{"NOC <noc@example.net>"}, Username: "needle", PasswordFile: fileOf(t, "s3cret\n"),
	}, inbox
}

func TestEmail(t *testing.T) {
	secure, trust := certificate(t)
	for transport, summary := range map[string]string{"starttls": awkward, "tls": "=?utf-8?q?=0D=0A?="} {
		ch, inbox := mailChannel(t, transport, secure, trust)
		a := awkwardAlert()
		a.Summary = summary
		sendThrough(t, ch, a)
		m, err := mail.ReadMessage(bytes.NewReader(<-inbox))
		must(t, err)
		subject, err := new(mime.WordDecoder).DecodeHeader(m.Header.Get("Subject"))
		body, bodyErr := io.ReadAll(quotedprintable.NewReader(m.Body))
		must(t, cmp.Or(err, bodyErr))
		if subject != "needle: [CRITICAL] "+plain(summary) || m.Header.Get("Bcc") != "" || !strings.HasPrefix(m.Header.Get("Content-Type"), "text/plain") {
			t.Errorf("the subject is %q in %v", subject, m.Header)
		}
		if !bytes.Contains(body, []byte("\nDescription: Zürich <!channel> <b>*R&D*</b>  Bcc:")) {
			t.Errorf("the body is %q", body)
		}
	}
}

func TestEmailFailures(t *testing.T) {
	secure, trust := certificate(t)
	good, inbox := mailChannel(t, "starttls", secure, trust)
	unencrypted, _ := mailChannel(t, "starttls", nil, trust)
	password, untrusted, stranger := good, good, good
	password.PasswordFile, untrusted.TLS, stranger.To = fileOf(t, "0ther"), confval.Certificates{}, []string{"left@example.net", "noc@example.net"}
	for want, ch := range map[string]Channel{"535": password, "certificate": untrusted, "left@example.net: 550": stranger, "offer STARTTLS": unencrypted} {
		if err := fmt.Sprint(SendTest(t.Context(), DefaultConfig(), ch, "live")); !strings.Contains(err, want) || strings.Contains(err, "0ther") {
			t.Errorf("got %s; want %s", err, want)
		}
	}
	if len(inbox) != 1 {
		t.Errorf("%d messages arrived; want the one with a good recipient", len(inbox))
	}
}

func TestSyslog(t *testing.T) {
	secure, trust := certificate(t)
	for _, transport := range []string{"udp", "tcp", "tls"} {
		ch, lines := Channel{Name: "a", Type: "syslog", Transport: transport, Facility: "local3"}, make(chan string, 1)
		if transport == "tls" {
			ch.TLS = trust
		}
		if transport == "udp" {
			conn, err := net.ListenPacket("udp", "127.0.0.1:0")
			must(t, err)
			ch.Address = conn.LocalAddr().String()
			go func() {
				defer conn.Close()
				packet := make([]byte, 1<<16)
				size, _, _ := conn.ReadFrom(packet)
				lines <- string(packet[:size])
			}()
		} else {
			l := listen(t, transport, secure)
			ch.Address = l.Addr().String()
			go func() {
				if conn, err := l.Accept(); err == nil {
					defer conn.Close()
					frame, _ := io.ReadAll(conn)
					size, line, _ := strings.Cut(string(frame), " ")
					if size != fmt.Sprint(len(line)) {
						t.Errorf("%d bytes are framed as %s", len(line), size)
					}
					lines <- line
				}
			}()
		}
		a := awkwardAlert()
		a.Evidence = slices.Repeat([]string{strings.Repeat("é", 300)}, 9)
		sendThrough(t, ch, a)
		line := <-lines
		parsed, err := rfc5424.NewParser(rfc5424.WithCompliantMsg()).Parse([]byte(line))
		must(t, err)
		if m := parsed.(*rfc5424.SyslogMessage); *m.Facility != 19 || *m.Severity != 2 || *m.MsgID != "opened" ||
			!strings.Contains(*m.Message, "Description: Zürich") || strings.ContainsAny(line, "\r\n\x1b") || len(line) > 2048 {
			t.Errorf("over %s came %q", transport, line)
		}
	}
}

func TestAlertmanager(t *testing.T) {
	program, address := testenv.Tool(t, "prometheus-alertmanager"), testenv.FreeAddr(t)
	launch := func() (stop func()) {
		cmd := exec.CommandContext(t.Context(), program, "--cluster.listen-address=", "--web.listen-address="+address, "--storage.path="+t.TempDir(),
			"--config.file="+string(fileOf(t, "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")))
		must(t, cmd.Start())
		stop = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
		t.Cleanup(stop)
		return stop
	}
	firing := func(want ...string) {
		t.Helper()
		eventually(t, fmt.Sprint("Alertmanager to show ", want), func() bool {
			response, err := http.Get("http://" + address + "/api/v2/alerts")
			if err != nil {
				return false
			}
			defer response.Body.Close()
			var alerts []struct{ Labels map[string]string }
			must(t, json.NewDecoder(response.Body).Decode(&alerts))
			var got []string
			for _, a := range alerts {
				got = append(got, a.Labels["alertname"]+" "+a.Labels["severity"])
			}
			return slices.Equal(got, want)
		})
	}
	stop := launch()
	firing()
	cfg, opts := with(Channel{Name: "a", Type: "alertmanager", URL: "http://" + address}), options(t)
	n, err := Start(cfg, opts)
	must(t, err)
	offer(n, hijack("a", warn, true))
	firing("needle_hijack warning")
	offer(n, awkwardAlert())
	firing("needle_hijack critical")
	must(t, n.Close())

	// A new Alertmanager knows nothing until it is reminded.
	stop()
	launch()
	firing()
	n = start(t, cfg, opts)
	firing("needle_hijack critical")
	offer(n, hijack("a", crit, false))
	firing()
	must(t, SendTest(t.Context(), cfg, cfg.Channels[0], "live"))
	firing("needle_test warning")
}
