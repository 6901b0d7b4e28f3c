// Package released holds this tree's program to the interface of every release. It has only tests,
// which drive the program from outside.
//
// Each folder of testdata is what one release's own program reported:
//
//	openapi.json  its OpenAPI document
//	metrics.txt   its metrics, from an array that has every kind of object
//	commands.txt  its commands, arguments, flags and environment variables
//	catalog.txt   the kinds and fields of the records that it wrote for that array
//	drives.zst    the drives of such an array
//	token.txt     a token of that array
//	answers.txt   what it said over REST about the objects on those drives
//
// All of it is compared as facts, one to a line. A fact that goes missing fails a test, and so does
// a new demand on something that the release had, such as a field that becomes required. Additions pass.
//
// A release's folder is made once and never edited. To add one, give its name and its program:
//
//	make build/release-1
//	go test ./test/released -run TestRecord -args -release release-1 -program $PWD/build/release-1/basalt
//
// That takes up to a minute, for it waits until a schedule has run. When a release brings a new kind
// of object, add one to furnish first.
//
// Some of the interface shows only on real drives, in the firmware or over HTTPS, and is held less
// firmly: see fleetingMetrics and TestNameplatesAreReadAsRelease1WroteThem. The records of the
// kinds "certificate" and "machine" are not held here, nor is BASALT_PASSWORD, which no help mentions
// and test/e2e uses.
package released
