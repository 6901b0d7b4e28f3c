// Basalt is an all-flash storage array. This one program is its firmware, its server and its client.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/basalt-storage/basalt/appliance/boot"
	"github.com/basalt-storage/basalt/appliance/serve"
	"github.com/basalt-storage/basalt/appliance/update"
	"github.com/basalt-storage/basalt/appliance/version"
	"github.com/basalt-storage/basalt/mgmt/cli"
	"github.com/basalt-storage/basalt/mgmt/local"
)

type grammar struct {
	Serve   serve.Command   `cmd:"" help:"Run an array on this machine, over files or block devices."`
	Check   serve.Check     `cmd:"" help:"Verify a stopped array from end to end."`
	Lift    serve.Lift      `cmd:"" name:"lift-purge-delay" help:"End the purge delay of the basalt serve in DIR. It takes the right to write there, and no token will do."`
	Bundle  update.Commands `cmd:"" help:"Make keys, and sign and check update bundles."`
	Version showVersion     `cmd:"" help:"Print this program's version."`
	cli.Commands
	cli.Options
	VersionFlag kong.VersionFlag `name:"version" help:"Print this program's version."`
}

type showVersion struct{}

func (showVersion) Run() error {
	_, err := fmt.Println(version.Running())
	return err
}

func main() {
	if boot.IsFirmware() {
		boot.Main()
		return
	}
	var g grammar
	parser := cli.NewParser(&g, kong.Name("basalt"), kong.Description("An all-flash storage array."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}), kong.Vars{"version": version.Running()})
	command, err := cli.Parse(parser, os.Args[1:])
	parser.FatalIfErrorf(err)
	command.FatalIfErrorf(refuseClientFlags(command))

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	command.BindTo(ctx, (*context.Context)(nil))
	command.FatalIfErrorf(command.Run(cli.NewSession(ctx, g.Options, os.Stdout), &serve.Environment{
		Dir: cmp.Or(g.Dir, local.DefaultDir), Token: g.Token, Program: os.Args[0],
		Out: os.Stdout, Log: slog.New(slog.NewTextHandler(os.Stderr, nil)),
	}))
}

// refuseClientFlags keeps `basalt check --url` from passing for a check of that array.
func refuseClientFlags(command *kong.Context) error {
	if name := command.Command(); name != "serve" && name != "check" && name != "lift-purge-delay" {
		return nil
	}
	for _, step := range command.Path {
		if step.Flag != nil && step.Flag.Group != nil {
			return errors.New("--" + step.Flag.Name + " is not for " + command.Command())
		}
	}
	return nil
}
