package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/sim"
)

// fileTypes lists the extensions to complete for the flags whose files always have
// one. The files of other flags may have any name.
var fileTypes = map[string][]string{
	"config":  {"yml", "yaml"},
	"watch":   {"yml", "yaml"},
	"profile": {"json"},
	"html":    {"html"},
	"from":    {"tgz"},
}

// addCompletions sets up shell completion for a command and its subcommands. It
// completes paths where the help asks for them: INPUT or FILE in the usage line,
// and `file` or `folder` as a flag's placeholder. Elsewhere it offers no paths.
func addCompletions(cmd *cobra.Command) {
	cmd.CompletionOptions.SetDefaultShellCompDirective(cobra.ShellCompDirectiveNoFileComp)
	if strings.Contains(cmd.Use, "INPUT") || strings.HasSuffix(cmd.Use, "[FILE]") || strings.HasSuffix(cmd.Use, ".csv") {
		cmd.ValidArgsFunction = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
	}
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if complete := flagCompletion(cmd, flag); complete != nil {
			_ = cmd.RegisterFlagCompletionFunc(flag.Name, complete) // It fails only for a flag that has one of its own.
		}
	})
	for _, sub := range cmd.Commands() {
		addCompletions(sub)
	}
}

func flagCompletion(cmd *cobra.Command, flag *pflag.Flag) cobra.CompletionFunc {
	switch placeholder, _ := pflag.UnquoteUsage(flag); {
	case placeholder == "file" && fileTypes[flag.Name] != nil:
		return cobra.FixedCompletions(fileTypes[flag.Name], cobra.ShellCompDirectiveFilterFileExt)
	case placeholder == "file":
		return cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
	case placeholder == "folder":
		return cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	case flag.Name == "format" && cmd.Name() == "sql":
		return oneOf("table", "json", "csv", "tsv")
	case flag.Name == "format":
		return oneOf("text", "json")
	case flag.Name == "roles":
		return someOf("ingest", "processors", "sink")
	case flag.Name == "kinds":
		return someOf(sim.Changes()...)
	case flag.Name == "example":
		return completeExample
	}
	return nil
}

func oneOf(values ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)
}

// someOf completes the last item of a comma-separated list.
func someOf[S ~string](values ...S) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, typed string) (choices []cobra.Completion, _ cobra.ShellCompDirective) {
		earlier := typed[:strings.LastIndexByte(typed, ',')+1]
		for _, value := range values {
			if !slices.Contains(strings.Split(earlier, ","), string(value)) {
				choices = append(choices, earlier+string(value))
			}
		}
		return choices, cobra.ShellCompDirectiveNoFileComp
	}
}

func completeExample(*cobra.Command, []string, string) (choices []cobra.Completion, _ cobra.ShellCompDirective) {
	examples, err := store.Examples()
	if err != nil {
		return nil, cobra.ShellCompDirectiveError
	}
	for _, e := range examples {
		choices = append(choices, cobra.CompletionWithDesc(e.Name, e.Title))
	}
	return choices, cobra.ShellCompDirectiveNoFileComp
}
