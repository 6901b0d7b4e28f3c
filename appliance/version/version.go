// Package version names a build of Basalt.
package version

import "runtime/debug"

// Unknown is the version of a build outside a checkout, or with -buildvcs=false.
const Unknown = "devel"

// Running is the version of this program.
func Running() string {
	info, _ := debug.ReadBuildInfo()
	return Of(info)
}

// Of returns what the go command recorded: the version given to `go install`, or else the
// checkout's tag or commit, with "+dirty" for uncommitted changes. The time of the build plays no part.
func Of(info *debug.BuildInfo) string {
	if info == nil || info.Main.Version == "" || info.Main.Version == "(devel)" {
		return Unknown
	}
	return info.Main.Version
}
