package web_test

import "testing"

func TestADeletedSnapshotIsBroughtBack(t *testing.T) {
	s := newScene(t)
	_, err := s.server.Provision(s.t.Context(), "postgres", 1<<30)
	s.ok(err)
	s.submit("/settings/purge-delay", "Save delay", "purge_delay_hours", "72")
	s.follow("Change")
	s.fill("purge_delay_hours", "24")
	s.follow("Save delay")
	s.see("#purge-delay", "24 hours, from")
	s.inspect("settings-purge-delay")
	s.open("/volumes/postgres/snapshot")
	s.fill("name", "before-upgrade")
	s.follow("Take snapshot")
	s.open("/snapshots/postgres@before-upgrade/delete")
	s.see("main", "undeleted for 72 hours")
	s.follow("Delete snapshot")
	s.open("/deleted/snapshots")
	s.inspect("deleted-snapshots")
	s.follow("Undelete")
	s.inspect("undelete-snapshot")
	s.follow("Undelete")
	s.see("#list", "before-upgrade")
}
