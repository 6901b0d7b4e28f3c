//go:build libiscsi

package load

/*
#cgo LDFLAGS: -liscsi
#define _GNU_SOURCE
#include <poll.h>
#include <stdlib.h>
#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>

enum { max_depth = 128, sector_size = 512 };

// Completions are collected on this side, so that libiscsi never has to call into Go.
struct queue {
	struct iscsi_context *iscsi;
	int lun, failed, finished, order[max_depth];
	struct slot { struct queue *queue; struct scsi_iovec data; int write; uint64_t offset; } slots[max_depth];
};

static int submit(struct queue *q, int n, int write, uint64_t offset);

static int warns_of_space(int status, struct scsi_task *task) {
	return status == SCSI_STATUS_CHECK_CONDITION && task->sense.key == SCSI_SENSE_UNIT_ATTENTION && task->sense.ascq == 0x3807;
}

static void on_finish(struct iscsi_context *iscsi, int status, void *task, void *opaque) {
	struct slot *slot = opaque;
	struct queue *q = slot->queue;
	if (warns_of_space(status, task)) { // a host's driver sends the command again
		q->failed |= submit(q, slot - q->slots, slot->write, slot->offset);
		scsi_free_scsi_task(task);
		return;
	}
	if (status != SCSI_STATUS_GOOD || ((struct scsi_task *)task)->residual != 0)
		q->failed = 1;
	q->order[q->finished++] = slot - q->slots;
	if (task)
		scsi_free_scsi_task(task);
}

static int submit(struct queue *q, int n, int write, uint64_t offset) {
	struct slot *slot = &q->slots[n];
	uint64_t lba = offset / sector_size;
	uint32_t size = slot->data.iov_len;
	slot->queue = q;
	slot->write = write;
	slot->offset = offset;
	if (write)
		return !iscsi_write16_iov_task(q->iscsi, q->lun, lba, NULL, size, sector_size, 0, 0, 0, 0, 0, on_finish, slot, &slot->data, 1);
	return !iscsi_read16_iov_task(q->iscsi, q->lun, lba, size, sector_size, 0, 0, 0, 0, 0, on_finish, slot, &slot->data, 1);
}

// ask_about_cache reads the caching page, as a host's driver does: Basalt keeps a write-back cache
// only for a session that knows of it.
static int ask_about_cache(struct queue *q) {
	struct scsi_task *task = iscsi_modesense6_sync(q->iscsi, q->lun, 1, SCSI_MODESENSE_PC_CURRENT, SCSI_MODEPAGE_CACHING, 0, 255);
	int failed = !task || task->status != SCSI_STATUS_GOOD;
	if (task)
		scsi_free_scsi_task(task);
	return failed;
}

// await serves the socket once, if it is ready in time, and returns 1 on an error. Like a
// blocking sender it writes whenever it wakes, and not only once a third of the buffer is free.
static int await(struct queue *q, long nanoseconds) {
	struct pollfd socket = {iscsi_get_fd(q->iscsi), iscsi_which_events(q->iscsi)};
	struct timespec limit = {nanoseconds / 1000000000, nanoseconds % 1000000000};
	q->finished = 0;
	if (ppoll(&socket, 1, &limit, NULL) > 0 && iscsi_service(q->iscsi, socket.revents | (socket.events & POLLOUT)) < 0)
		return 1;
	return q->failed;
}
*/
import "C"

import (
	"errors"
	"fmt"
	"time"
	"unsafe"

	"github.com/basalt-storage/basalt/test/harness"
)

var connect connector = connectLibiscsi

type libiscsi struct {
	c        *C.struct_queue
	finished []int
}

func connectLibiscsi(at harness.Disk, depth, size int) (queue, error) {
	if depth > C.max_depth {
		return nil, fmt.Errorf("a depth of %d; the limit is %d", depth, C.max_depth)
	}
	initiator, target, portal := C.CString(at.Initiator), C.CString(at.Target), C.CString(at.Portal)
	defer C.free(unsafe.Pointer(initiator))
	defer C.free(unsafe.Pointer(target))
	defer C.free(unsafe.Pointer(portal))

	iscsi := C.iscsi_create_context(initiator)
	if iscsi == nil {
		return nil, errors.New("libiscsi: cannot create a context")
	}
	q := &libiscsi{c: (*C.struct_queue)(C.malloc(C.sizeof_struct_queue))}
	*q.c = C.struct_queue{iscsi: iscsi, lun: C.int(at.LUN)}
	for slot := range depth {
		q.c.slots[slot].data = C.struct_scsi_iovec{iov_base: C.malloc(C.size_t(size)), iov_len: C.size_t(size)}
	}
	C.iscsi_set_targetname(iscsi, target)
	C.iscsi_set_session_type(iscsi, C.ISCSI_SESSION_NORMAL)
	C.iscsi_set_header_digest(iscsi, C.ISCSI_HEADER_DIGEST_NONE)
	C.iscsi_set_noautoreconnect(iscsi, 1)
	if C.iscsi_full_connect_sync(iscsi, portal, q.c.lun) != 0 || C.ask_about_cache(q.c) != 0 {
		defer q.close()
		return nil, q.lastError()
	}
	return q, nil
}

func (q *libiscsi) buffer(slot int) []byte {
	data := &q.c.slots[slot].data
	return unsafe.Slice((*byte)(data.iov_base), data.iov_len)
}

func (q *libiscsi) submit(slot int, write bool, offset int64) error {
	var writing C.int
	if write {
		writing = 1
	}
	if C.submit(q.c, C.int(slot), writing, C.uint64_t(offset)) != 0 {
		return q.lastError()
	}
	return nil
}

func (q *libiscsi) await(limit time.Duration) ([]int, error) {
	if C.await(q.c, C.long(limit)) != 0 {
		return nil, q.lastError()
	}
	q.finished = q.finished[:0]
	for _, slot := range q.c.order[:q.c.finished] {
		q.finished = append(q.finished, int(slot))
	}
	return q.finished, nil
}

func (q *libiscsi) close() {
	q.c.finished = 0 // room for the commands that are about to be cancelled
	C.iscsi_destroy_context(q.c.iscsi)
	for slot := range q.c.slots {
		C.free(q.c.slots[slot].data.iov_base)
	}
	C.free(unsafe.Pointer(q.c))
}

func (q *libiscsi) lastError() error {
	return fmt.Errorf("libiscsi: a request failed: %s", C.GoString(C.iscsi_get_error(q.c.iscsi)))
}
