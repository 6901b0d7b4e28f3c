package stats

import "github.com/basalt-storage/basalt/datapath/mode"

// WriteModeMeaning goes beside "sync" and "async" wherever people see them. Elsewhere those words say
// whether a write is safe, and here both modes are equally safe. It is empty for any other policy.
func WriteModeMeaning(writeMode string) string {
	switch writeMode {
	case string(mode.Sync):
		return "reduced before answering"
	case string(mode.Async):
		return "reduced after answering"
	}
	return ""
}

// ExplainWriteMode puts the meaning after a mode or a policy, if it needs one.
func ExplainWriteMode(writeMode string) string {
	if meaning := WriteModeMeaning(writeMode); meaning != "" {
		return writeMode + " (" + meaning + ")"
	}
	return writeMode
}
