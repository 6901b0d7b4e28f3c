package drives

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strconv"

	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Check verifies a stopped array from end to end, and writes nothing. It takes the place of Start.
func (rack *Rack) Check(ctx context.Context) (engine.Report, error) {
	rack.mu.Lock()
	defer rack.mu.Unlock()
	defer func() { _ = rack.open.releaseAll() }() // nothing was written
	found, err := rack.open.surveyAlone()
	if err != nil {
		return engine.Report{}, err
	}
	id, o := choose(found, rack.config.Array)
	rack.open.report(found, id)
	if o != nil {
		return engine.Report{}, errors.New("there is no array to check: " + o.Reason)
	}
	if o = rack.unlockUnattended(id, found.membersOf(id)); o != nil {
		return engine.Report{}, o.Refusal()
	}
	return rack.checkByName(ctx, found.membersOf(id))
}

var mapInProblem = regexp.MustCompile(`^map (\d+)`)

// checkByName is engine.Check, with maps named by their holders where the catalog can be read.
func (rack *Rack) checkByName(ctx context.Context, members candidates) (engine.Report, error) {
	report, err := engine.Check(ctx, members.drives(), rack.engineOptions())
	if err != nil || !slices.ContainsFunc(report.Problems, mapInProblem.MatchString) {
		return report, err
	}
	var holders map[engine.MapID]loss.Holder
	if ways, _ := engine.Ways(members.drives(), rack.rehearsalOptions()); len(ways) > 0 {
		holders, _ = rack.holdersIn(ways[0]) // the numbers will do for the rest
	}
	for i, problem := range report.Problems {
		if found := mapInProblem.FindStringSubmatch(problem); found != nil {
			number, _ := strconv.ParseUint(found[1], 10, 64) // it is digits
			if h, known := holders[engine.MapID(number)]; known {
				report.Problems[i] = h.Title() + problem[len(found[0]):]
			}
		}
	}
	return report, nil
}
