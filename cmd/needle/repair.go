package main

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/output/store/chdb"
	"github.com/needle-bgp/needle/internal/probe/agentrpc"
	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/internal/probe/repair"
)

func repairCommand() *cobra.Command {
	var once bool
	cmd := &cobra.Command{
		Use:   "repair",
		Short: "Locate silent failures, and route around them",
		Long: `Ping repair.targets from your agents. When one is lost, find the direction and
the AS at fault, and print a plan. Nothing is announced unless repair.mode is
approve or automatic. Runs until stopped, which lifts every poison.`,
		Example: "  needle repair --config needle.yml --once",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return runRepair(cmd, once) },
	}
	cmd.Flags().BoolVar(&once, "once", false, "print a plan for what is down now, announce nothing, and stop")
	cmd.Flags().String("pfx2as", "", "`file` from CAIDA that maps hops to ASes")
	cmd.Flags().String("as-rel", "", "`file` of AS relationships from CAIDA")
	addStoreFlags(cmd)

	approve := &cobra.Command{
		Use:   "approve ID",
		Short: "Let a running needle repair announce a poison that it proposed",
		Args:  cobra.ExactArgs(1),
		RunE:  func(cmd *cobra.Command, args []string) error { return approveRepair(cmd, args[0]) },
	}
	approve.Flags().String("data-dir", "", "`folder` that needle repair was given")
	cmd.AddCommand(approve)
	return cmd
}

// repairSettings returns the repair section of the settings, with its folder
// filled in.
func repairSettings(cfg config.Config) (repair.Config, error) {
	if cfg.Repair.Dir == "" {
		if cfg.Store.Dir == "" {
			return cfg.Repair, usageError(errors.New("there is no home folder to keep the audit in; set repair.dir"))
		}
		cfg.Repair.Dir = config.Path(filepath.Join(string(cfg.Store.Dir), "repair"))
	}
	return cfg.Repair, nil
}

func runRepair(cmd *cobra.Command, once bool) error {
	cfg, err := loadWithReference(cmd)
	if err != nil {
		return err
	}
	settings, err := repairSettings(cfg)
	if err != nil {
		return err
	}
	parts := repair.Parts{
		Addresses: cfg.Interception.Addresses, Relations: cfg.Reference.Relations, Dataset: cfg.Dataset,
		Out: cmd.OutOrStdout(), Log: cfg.Log.Logger(cmd.ErrOrStderr()),
	}
	if parts.Addresses == nil {
		return usageError(errors.New("hops cannot be mapped to ASes; name a file with --pfx2as"))
	}
	if parts.Probes, err = agentrpc.NewClient(settings.Agents); err != nil {
		return usageError(fmt.Errorf("repair.agents: %w", err))
	}
	if !once {
		// An outage may well be why the store is out of reach.
		if parts.Store, err = openStore(cmd.Context(), cfg); err == nil {
			defer parts.Store.Close()
		} else if errors.Is(err, chdb.ErrNotInstalled) {
			parts.Log.Info("there is no store, so only the audit file is written and poisons go unconfirmed")
		} else {
			parts.Log.Warn("cannot open the store, so only the audit file is written and poisons go unconfirmed", "error", err)
		}
	}
	controller, err := repair.New(settings, parts)
	if err != nil {
		return usageError(err)
	}
	if once {
		return controller.Once(cmd.Context())
	}
	return controller.Run(cmd.Context())
}

func approveRepair(cmd *cobra.Command, id string) error {
	cfg, err := loadSettings(cmd)
	if err != nil {
		return err
	}
	settings, err := repairSettings(cfg)
	if err != nil {
		return err
	}
	by := fmt.Sprint("uid ", os.Getuid())
	if u, err := user.Current(); err == nil {
		by = u.Username
	}
	step, err := repair.Approve(string(settings.Dir), id, by)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "Approved. If the fault is still the same, %s will be announced as %v through %s.\n",
		step.Prefix, lifeguard.ASPath(step.Path), lifeguard.Names(step.Providers))
	return err
}
