package events

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
)

// A quota chooses which events to forget. Whatever is noisiest pays: the topic that has the most events
// loses one, and within it the object that has the most. Forgetting simply the oldest would let one hot
// drive, or an alert about each of 1,000 volumes, wipe out last month's failure.
type quota struct {
	count  int
	topics map[string]*topic
}

type topic struct {
	count   int
	objects map[string][]catalog.ID // oldest first, and never empty
}

// like returns the events of the same topic and object, oldest first.
func (q *quota) like(e Event) []catalog.ID {
	if t := q.topics[e.topic()]; t != nil {
		return t.objects[e.Object]
	}
	return nil
}

func (q *quota) add(number catalog.ID, e Event) {
	if q.topics == nil {
		q.topics = map[string]*topic{}
	}
	t := q.topics[e.topic()]
	if t == nil {
		t = &topic{objects: map[string][]catalog.ID{}}
		q.topics[e.topic()] = t
	}
	t.objects[e.Object] = append(t.objects[e.Object], number)
	t.count++
	q.count++
}

func (q *quota) remove(number catalog.ID, e Event) {
	t := q.topics[e.topic()]
	t.objects[e.Object] = slices.DeleteFunc(t.objects[e.Object], func(other catalog.ID) bool { return other == number })
	if len(t.objects[e.Object]) == 0 {
		delete(t.objects, e.Object)
	}
	t.count--
	q.count--
}

// mostExpendable requires that there are events.
func (q *quota) mostExpendable() catalog.ID {
	noisiest := &topic{}
	for _, t := range q.topics {
		if t.count > noisiest.count {
			noisiest = t
		}
	}
	var chosen []catalog.ID
	for _, numbers := range noisiest.objects {
		if len(numbers) > len(chosen) || len(numbers) == len(chosen) && numbers[0] < chosen[0] {
			chosen = numbers
		}
	}
	return chosen[0]
}
