// Package confval has the kinds of value that several sections of the
// configuration share: paths, secrets and certificates.
package confval

// Path names a file or a folder. In the YAML file it is relative to that file,
// and anywhere a leading ~/ is the home folder.
type Path string
