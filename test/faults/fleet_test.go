package faults

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/chdb"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/internal/testenv/kafkatest"
	"github.com/needle-bgp/needle/test/rig"
)

const sessionTimeout = 3 * time.Second

// fleet is the processes that faults happen to.
type fleet struct {
	*rig.System
	t      *testing.T
	random *rand.Rand
	broker *kafkatest.Broker
	// dir holds the embedded store.
	dir  string
	feed *feed

	ingest  *rig.Process
	sink    rig.Service
	workers []rig.Service
	// everyWorker includes those that have ended.
	everyWorker []rig.Service
}

func (f *fleet) startIngest() {
	f.ingest = f.Needle("ingest", "--source", source, f.feed.pipe())
}

func (f *fleet) startSink(env ...string) { f.sink = f.With(f.t, env...).Run("--roles", "sink") }

func (f *fleet) addWorker() {
	w := f.Run("--roles", "processors")
	f.workers, f.everyWorker = append(f.workers, w), append(f.everyWorker, w)
}

// busyWorker returns the index of a worker that is running tasks.
func (f *fleet) busyWorker() (index int) {
	rig.Eventually(f.t, func() error {
		for _, index = range f.random.Perm(len(f.workers)) {
			if w := f.workers[index]; strings.Contains(w.Output(), "task is running") && w.Metric("needle_state_keys") > 0 {
				return nil
			}
		}
		return errors.New("no worker has a task")
	})
	return index
}

func (f *fleet) takeWorker() rig.Service {
	i := f.busyWorker()
	w := f.workers[i]
	f.workers = slices.Delete(f.workers, i, i+1)
	return w
}

// awaitRows returns when later results have come all the way to the store.
func (f *fleet) awaitRows() {
	latest := func() string { return f.Rows("SELECT max(minute) FROM bins_rows WHERE dataset = 'live'")[0][0] }
	before := latest()
	rig.Eventually(f.t, func() error {
		f.mustBeRunning()
		if latest() == before {
			return errors.New("the store has nothing later than " + before)
		}
		return nil
	})
}

func (f *fleet) mustBeRunning() {
	if !f.ingest.Running() || !f.sink.Running() || slices.ContainsFunc(f.workers, func(w rig.Service) bool { return !w.Running() }) {
		f.t.Fatal("a process has exited by itself")
	}
}

func (f *fleet) killWorker() {
	f.takeWorker().Kill()
	f.addWorker()
}

func (f *fleet) killAllWorkers() {
	f.busyWorker()
	killed := f.workers
	f.workers = nil
	for _, w := range killed {
		w.Kill()
	}
	for range killed {
		f.addWorker()
	}
}

// joinOrLeave keeps two or three workers.
func (f *fleet) joinOrLeave() {
	if len(f.workers) < 3 {
		f.addWorker()
	} else {
		f.takeWorker().Stop()
	}
}

// freezeWorker wakes a worker only when the others have done some of its work.
func (f *fleet) freezeWorker() {
	w := f.workers[f.busyWorker()]
	w.Signal(syscall.SIGSTOP)
	time.Sleep(sessionTimeout + time.Second)
	f.awaitRows()
	w.Signal(syscall.SIGCONT)
}

func (f *fleet) killSink() {
	f.sink.Kill()
	f.startSink()
}

func (f *fleet) killIngest() {
	f.ingest.Kill()
	f.startIngest()
}

func (f *fleet) restartBroker() { f.broker.Restart() }

func (f *fleet) killBroker() {
	f.broker.Kill()
	f.broker.Restart()
}

func (f *fleet) engineDir() string { return filepath.Join(f.dir, "clickhouse") }

// cutStore moves the sink behind a proxy, and cuts that for a while.
func (f *fleet) cutStore(outage time.Duration) {
	e, err := chdb.Start(f.t.Context(), f.engineDir(), chdb.Options{})
	must(f.t, err)
	proxy, dsn := rig.ProxyStore(f.t, e.WriterDSN())
	must(f.t, e.Close())
	proxy.Open()
	f.sink.Stop()
	f.startSink("NEEDLE_STORE_DSN=" + dsn)
	f.sink.Ready()
	f.awaitRows()
	proxy.Cut()
	time.Sleep(outage)
	proxy.Open()
	f.awaitRows()
	if f.sink.Metric("needle_errors_total", `part="sink"`) == 0 {
		f.t.Error("the sink did not notice that the store was away")
	}
	f.sink.Stop()
	f.startSink()
}

// killEngine leaves it to the sink to start the embedded store again.
func (f *fleet) killEngine() {
	f.sink.Ready()
	pid := f.enginePid()
	if pid == 0 {
		f.t.Fatal("the engine is not running")
	}
	must(f.t, syscall.Kill(pid, syscall.SIGKILL))
	rig.Eventually(f.t, func() error {
		if now := f.enginePid(); now == 0 || now == pid {
			return errors.New("the engine has not been started again")
		}
		return nil
	})
	f.Store = storetest.Open(f.t, store.Config{Dir: f.dir})
}

// enginePid finds the process that serves this test's folder, or returns 0.
func (f *fleet) enginePid() int {
	commands, err := filepath.Glob("/proc/[0-9]*/cmdline")
	must(f.t, err)
	for _, path := range commands {
		if command, _ := os.ReadFile(path); strings.HasSuffix(string(command), "\x00"+f.engineDir()+"\x00") {
			pid, err := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			must(f.t, err)
			return pid
		}
	}
	return 0
}
