package report

import (
	"fmt"
	"time"
)

// Millis and Micros take milliseconds. Share, Change and Ratio take a quotient.

func Millis(ms float64) string { return fmt.Sprintf("%.2f ms", ms) }
func Micros(ms float64) string { return fmt.Sprintf("%.0f µs", 1e3*ms) }
func Share(r float64) string   { return fmt.Sprintf("%.0f%%", 100*r) }
func Change(r float64) string  { return fmt.Sprintf("%+.1f%%", 100*(r-1)) }
func Ratio(r float64) string   { return fmt.Sprintf("%.2f", r) }
func Mebibytes(n int64) string { return fmt.Sprint(n>>20, " MiB") }

func Seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }
