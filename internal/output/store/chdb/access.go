package chdb

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"text/template"

	"github.com/needle-bgp/needle/internal/base/atomicfile"
)

// Database is the one database that the engine's users have rights to.
const Database = "needle"

const (
	writer   = "writer"
	reader   = "reader"
	loopback = "127.0.0.1"

	accessFile    = "access.json"
	accessVersion = 1
	configFile    = "config.xml"
)

// access is how to reach one run of the engine. Every start draws a new one,
// so a stale file gives nothing away to whoever listens on the old port.
type access struct {
	Version        int    `json:"version"`
	Port           int    `json:"port"`
	HTTPPort       int    `json:"http_port,omitempty"`
	WriterPassword string `json:"writer_password"`
	ReaderPassword string `json:"reader_password"`
}

func address(port int) string { return net.JoinHostPort(loopback, strconv.Itoa(port)) }

func (a access) dsn(user, password string) string {
	u := url.URL{Scheme: "clickhouse", User: url.UserPassword(user, password), Host: address(a.Port), Path: Database}
	return u.String()
}

func readAccess(dir string) (access, error) {
	var a access
	path := filepath.Join(dir, accessFile)
	text, err := os.ReadFile(path)
	if err != nil {
		return a, err
	}
	if err := json.Unmarshal(text, &a); err != nil {
		return a, fmt.Errorf("%s: %w", path, err)
	}
	if a.Version > accessVersion {
		return a, fmt.Errorf("%s has version %d: a newer needle is using this store", path, a.Version)
	}
	return a, nil
}

//go:embed config.xml
var configText string

var configTemplate = template.Must(template.New(configFile).Funcs(template.FuncMap{
	"sha256": func(s string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(s))) },
}).Parse(configText))

// configure writes the files for the engine's next run.
func configure(dir string, o Options) error {
	port, err := freePort()
	if err != nil {
		return err
	}
	a := access{Version: accessVersion, Port: port, WriterPassword: rand.Text(), ReaderPassword: rand.Text()}
	for o.HTTP && (a.HTTPPort == 0 || a.HTTPPort == a.Port) {
		if a.HTTPPort, err = freePort(); err != nil {
			return err
		}
	}
	var config bytes.Buffer
	if err := configTemplate.Execute(&config, a); err != nil {
		return err
	}
	text, err := json.Marshal(a)
	if err != nil {
		return err
	}
	return errors.Join(
		atomicfile.Write(filepath.Join(dir, configFile), config.Bytes(), 0o600),
		atomicfile.Write(filepath.Join(dir, accessFile), text, 0o600),
	)
}

func freePort() (int, error) {
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.ParseIP(loopback)})
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	bound, err := net.ResolveTCPAddr("tcp4", listener.Addr().String())
	if err != nil {
		return 0, err
	}
	return bound.Port, nil
}
