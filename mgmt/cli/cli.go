// Package cli is the command-line client of the REST API. Each command is a struct that kong
// fills from the arguments, with a Run that makes a request or two and prints the answer.
package cli

import (
	"context"
	"io"
	"os"
)

// Options say which array to talk to, and how to print.
type Options struct {
	Dir         string `env:"BASALT_DIR" placeholder:"DIR" help:"The directory of a basalt serve on this machine (default: basalt-data). A client without it also finds the only one running."`
	Token       string `env:"BASALT_TOKEN" placeholder:"TOKEN" help:"A token (default: the one in DIR, or from basalt login). The variable keeps it from other users; the flag does not."`
	URL         string `env:"BASALT_URL" placeholder:"URL" group:"Client flags:" help:"The address of another array, such as https://192.0.2.7."`
	Fingerprint string `env:"BASALT_FINGERPRINT" placeholder:"SHA256" group:"Client flags:" help:"Trust the certificate with this fingerprint, and no other."`
	JSON        bool   `group:"Client flags:" help:"Print the API's JSON, for scripts."`
	Yes         bool   `short:"y" group:"Client flags:" help:"Do not ask before destroying something."`
}

// Commands is the grammar of the client.
type Commands struct {
	Array       arrayCommands       `cmd:"" help:"The array as a whole."`
	Volume      volumeCommands      `cmd:"" aliases:"volumes" help:"Volumes and their attachments."`
	Snapshot    snapshotCommands    `cmd:"" aliases:"snapshots" help:"Snapshots of volumes."`
	Schedule    scheduleCommands    `cmd:"" aliases:"schedules" help:"Snapshots at intervals."`
	Remote      remoteCommands      `cmd:"" aliases:"remotes" help:"Other arrays that keep copies."`
	Space       spaceCommands       `cmd:"" help:"What uses the space, and how it grows."`
	Host        hostCommands        `cmd:"" aliases:"hosts" help:"The machines that use volumes."`
	HostGroup   groupCommands       `cmd:"" aliases:"host-groups" help:"Hosts that share volumes."`
	Cache       cacheCommands       `cmd:"" aliases:"caches" help:"memcached endpoints on flash."`
	Drive       driveCommands       `cmd:"" aliases:"drives" help:"The array's drives."`
	Job         jobCommands         `cmd:"" aliases:"jobs" help:"Long work."`
	Alert       alertCommands       `cmd:"" aliases:"alerts" help:"What needs attention."`
	Event       eventCommands       `cmd:"" aliases:"events" help:"Past alerts, and what the array did by itself."`
	Losses      losses              `cmd:"" help:"List the ranges of volumes that cannot be read."`
	Recover     recovery            `cmd:"" help:"List the ways to start an array that is down, or start it in one."`
	Webhook     webhookCommands     `cmd:"" aliases:"webhooks" help:"URLs to which alerts are posted."`
	Mail        mailCommands        `cmd:"" help:"People to whom alerts are mailed."`
	Syslog      syslogCommands      `cmd:"" help:"Servers that are sent alerts, events and the audit log."`
	Top         top                 `cmd:"" help:"Watch the array and its busiest hosts and volumes."`
	Load        loadShow            `cmd:"" help:"Show which hosts, volumes and drives are busiest, now or in the past."`
	Audit       audit               `cmd:"" help:"Show who did what, newest first."`
	User        userCommands        `cmd:"" aliases:"users" help:"People who sign in with a password."`
	APIToken    tokenCommands       `cmd:"" name:"token" aliases:"tokens" help:"Secrets for scripts."`
	Certificate certificateCommands `cmd:"" help:"The array's HTTPS certificate."`
	Key         keyCommands         `cmd:"" aliases:"keys" help:"What unlocks an encrypted array."`
	Network     networkCommands     `cmd:"" help:"The firmware's ports, addresses and routes."`
	Firmware    firmwareCommands    `cmd:"" help:"The firmware's version and updates."`
	Machine     machineCommands     `cmd:"" help:"Reboot or shut down the firmware's machine."`
	Log         logShow             `cmd:"" help:"Print the array's log."`
	Login       login               `cmd:"" help:"Pin the certificate of the array at --url, and remember a token or a session for it."`
	Logout      logout              `cmd:"" help:"End that session, and forget the array."`
	Whoami      whoami              `cmd:"" help:"Show who the array takes you for."`
	Completion  completion          `cmd:"" help:"Print the script that makes a shell complete commands and names."`
}

// A Session is what every command's Run is given.
type Session struct {
	ctx       context.Context
	options   Options
	out       io.Writer
	in, aside *os.File // for questions and progress, which stay out of the output
	link      *link    // made by the first request
	// tokenOptional lets a command reach a local server whose token it does not have.
	tokenOptional bool
}

// NewSession returns a session that prints to out, and whose requests end with ctx.
func NewSession(ctx context.Context, options Options, out io.Writer) *Session {
	return &Session{ctx: ctx, options: options, out: out, in: os.Stdin, aside: os.Stderr}
}
