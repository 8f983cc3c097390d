//go:build ignore

// Reports when the threads of programs that keep their own time sleep and wake,
// and shows the dispatchers whether they have work.

#include "common.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct hrtimer_clock_base { __s64 offset; };
struct hrtimer { __s64 _softexpires; struct hrtimer_clock_base *base; };
struct hrtimer_sleeper { struct task_struct *task; };
struct pt_regs { unsigned long sp, ip, pc; };
#pragma clang attribute pop
enum bpf_func_id { BPF_FUNC_task_pt_regs = 175 };

enum { MAP_PERCPU_ARRAY = 6, MAP_ARRAY_OF_MAPS = 12, RB_FORCE_WAKEUP = 2 };
// TASK_UNINTERRUPTIBLE, _STOPPED, _TRACED and _RTLOCK_WAIT.
enum { TASK_HELD = 2 | 4 | 8 | 0x1000 };

// These mirror Step in event.go, and board in waits_linux.go.
enum { BORN, SLEPT, HELD, WOKE, ENDED, ROUSED };

// A task has a board. A thread rests when it sleeps between jobs, and is busy otherwise.
struct board {
	__u64 watched;    // the family of this number is
	__u64 lead, site; // the thread whose waits mark the jobs, and where it rests; 0 if unknown
	__u64 listening;  // a dispatcher wants the bell rung
	__s64 busy;       // how many of its threads are
	__u64 lead_rested;
	__u64 woken, used_before; // when it last ceased to rest, and its CPU time then
	__u64 locked, locked_since; // how long it has waited for locks, and since when it now does
};

struct wait {
	struct event event;
	__u64 site;
	__s64 delay;
	__s32 local_id;
	__u8 step, timer, pad[2];
	__s32 waker, pads;
};

struct waiter {
	struct tag tag; // a copy, which outlives the thread's last switch
	__u8 resting, by_timer;
	__s32 waker; // the thread in whose context the wake-up under way was made
	__s32 holder; // of the lock that it last waited for
	__u64 cause; // the time of that wake-up
	__u64 timer; // the last that woke it
	__u64 armed; // the expiry of a timer that it has set for the sleep under way
	__u64 unmet; // the expiry that it has since set that timer for
};

struct expiry {
	__u64 timer, due, task;
};

// By the task's address, which an exec leaves alone.
struct {
	__uint(type, MAP_HASH);
	__uint(max_entries, 16384);
	__type(key, __u64);
	__type(value, struct waiter);
} waiters SEC(".maps");

struct {
	__uint(type, MAP_ARRAY);
	__uint(map_flags, MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct board);
} boards SEC(".maps");

struct {
	__uint(type, MAP_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, struct {
		__uint(type, MAP_RINGBUF);
		__uint(max_entries, 4096);
	});
} bells SEC(".maps");

// The processes that fnedf_adopt is to enrol, by their ids in fnedf's PID namespace, and their tags.
struct {
	__uint(type, MAP_HASH);
	__uint(max_entries, 4096);
	__type(key, __s32);
	__type(value, struct tag);
} adoptees SEC(".maps");

// The timer whose function is running.
struct {
	__uint(type, MAP_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct expiry);
} expiries SEC(".maps");

static __always_inline struct waiter *waiter_of(struct task_struct *task)
{
	__u64 key = (__u64)task;
	return bpf_map_lookup_elem(&waiters, &key);
}

static __always_inline struct expiry *expiry(void)
{
	__u32 zero = 0;
	return bpf_map_lookup_elem(&expiries, &zero);
}

// On the monotonic clock, whichever the timer uses.
static __always_inline __u64 due_of(struct hrtimer *timer) { return timer->_softexpires - timer->base->offset; }

static __always_inline __u64 site_of(struct task_struct *task)
{
	if (!bpf_core_enum_value_exists(enum bpf_func_id, BPF_FUNC_task_pt_regs))
		return 0;
	struct pt_regs *registers = (void *)bpf_task_pt_regs(task);
	__u64 site = 0;
	if (bpf_core_field_exists(registers->sp))
		site = (__u64)BPF_CORE_READ(registers, sp) << 16;
	if (bpf_core_field_exists(registers->ip))
		site ^= BPF_CORE_READ(registers, ip);
	if (bpf_core_field_exists(registers->pc))
		site ^= BPF_CORE_READ(registers, pc);
	return site;
}

// The thread that has the priority-inheritance lock for which this one waits, or 0.
static __always_inline __s32 holder_for(struct task_struct *task)
{
	if (!bpf_core_type_exists(struct rt_mutex_base) || !bpf_core_field_exists(task->pi_blocked_on))
		return 0;
	struct rt_mutex_waiter *waiting = task->pi_blocked_on;
	if (!waiting)
		return 0;
	// The lowest bit says that the lock has waiters.
	struct task_struct *holder = (void *)((__u64)BPF_CORE_READ(waiting, lock, owner) & ~1ULL);
	return holder ? BPF_CORE_READ(holder, pid) : 0;
}

static __always_inline void tell(__u8 step, struct task_struct *task, struct waiter *waiter, __u64 site)
{
	struct wait *wait = bpf_ringbuf_reserve(&events, sizeof *wait, 0);
	if (!wait) {
		count_loss();
		return;
	}
	*wait = (struct wait){.event = {.kind = WAITING, .time = bpf_ktime_get_ns()}, .step = step, .site = site};
	wait->event.next_tid = BPF_CORE_READ(task, pid);
	wait->event.next_role = waiter->tag.role;
	wait->event.next_family = waiter->tag.family;
	BPF_CORE_READ_INTO(&wait->event.name, task, comm);
	wait->local_id = local_id(task, waiter->tag.level);
	if (step == WOKE && waiter->cause) {
		wait->delay = wait->event.time - waiter->cause;
		wait->timer = waiter->by_timer;
		wait->waker = waiter->by_timer ? 0 : waiter->waker;
		waiter->cause = 0;
	}
	if (step == BORN) {
		wait->delay = wait->event.time - BPF_CORE_READ(task, start_time);
		wait->waker = bpf_get_current_pid_tgid();
	}
	if (step == SLEPT && waiter->armed) {
		wait->delay = wait->event.time - waiter->armed;
		wait->timer = 1;
	}
	if (step != ROUSED)
		waiter->armed = 0;
	if (step == HELD)
		wait->waker = waiter->holder;
	bpf_ringbuf_submit(wait, RB_NO_WAKEUP);
}

// Sets a thread's state, whatever it was: some kernels drop a few events.
static __always_inline void show(struct task_struct *task, struct waiter *waiter, __u8 resting, __u64 site)
{
	struct tag *tag = tag_of(task);
	if (tag && tag->role != waiter->tag.role) { // a task has claimed it, and it was on no board before
		waiter->tag.role = tag->role;
		waiter->resting = 1;
	}
	__u32 role = waiter->tag.role;
	struct board *board = bpf_map_lookup_elem(&boards, &role);
	if (!board)
		return;
	if (board->lead == task->pid) {
		if (board->site && site != board->site && !task->exit_state)
			resting = 0;
		if (resting)
			board->lead_rested = bpf_ktime_get_ns();
	}
	if (waiter->resting == resting)
		return;
	waiter->resting = resting;
	struct usage *usage = resting || board->busy > 0 ? 0 : bpf_map_lookup_elem(&usages, &role);
	if (usage) {
		board->used_before = usage->used;
		board->woken = waiter->cause ?: bpf_ktime_get_ns();
	}
	__sync_fetch_and_add(&board->busy, resting ? -1 : 1);
	if (!resting || !board->listening || board->busy > 0)
		return;
	void *bell = bpf_map_lookup_elem(&bells, &role);
	if (bell)
		bpf_ringbuf_output(bell, &role, sizeof role, RB_FORCE_WAKEUP);
}

// Begins or ends a wait for the lock of the given holder.
static __always_inline void await_lock(struct waiter *waiter, __s32 holder)
{
	__u32 role = waiter->tag.role;
	struct board *board = waiter->holder || holder ? bpf_map_lookup_elem(&boards, &role) : 0;
	waiter->holder = holder;
	if (!board)
		return;
	__u64 now = bpf_ktime_get_ns(), since = board->locked_since;
	board->locked_since = holder ? now : 0; // first, so that a reader never counts a wait twice
	if (since)
		__sync_fetch_and_add(&board->locked, now - since);
}

static __always_inline void leave(struct task_struct *task, struct waiter *waiter, long state)
{
	__u64 site = site_of(task);
	await_lock(waiter, state & TASK_HELD ? 0 : holder_for(task));
	__u8 held = state & TASK_HELD || waiter->holder;
	show(task, waiter, !held, site);
	tell(held ? HELD : SLEPT, task, waiter, site);
}

// Begins to follow a thread of a watched family. The state is 0 if it has work.
static __always_inline void meet(struct task_struct *task, struct tag *tag, long state)
{
	__u32 family = tag->family;
	struct board *board = bpf_map_lookup_elem(&boards, &family);
	if (!board || !board->watched)
		return;
	__u64 key = (__u64)task;
	struct waiter waiter = {.tag = *tag, .resting = 1};
	show(task, &waiter, 0, 0);
	tell(BORN, task, &waiter, 0);
	if (state)
		leave(task, &waiter, state);
	if (bpf_map_update_elem(&waiters, &key, &waiter, 0))
		count_loss();
}

SEC("tp_btf/sched_wakeup_new")
int fnedf_born(__u64 *args)
{
	struct task_struct *task = (void *)args[0];
	struct tag *tag = tag_of(task);
	if (tag)
		meet(task, tag, 0);
	return 0;
}

// Run for every thread that fnedf can see, it enrols those of the adoptees that are not yet traced.
SEC("iter/task")
int fnedf_adopt(__u64 *args)
{
	struct task_struct *task = (void *)args[1], *self = (void *)bpf_get_current_task();
	if (!task || task->flags & PF_EXITING)
		return 0;
	__u8 level = BPF_CORE_READ(self, thread_pid, level);
	__s32 process = local_id(task->group_leader, level), tid = task->pid;
	struct tag *wanted = bpf_map_lookup_elem(&adoptees, &process);
	if (!wanted || tag_of(task))
		return 0;
	struct tag tag = *wanted;
	tag.level = level;
	tag.runtime = task->se.sum_exec_runtime;
	if (bpf_map_update_elem(&threads, &tid, &tag, 0))
		count_loss();
	meet(task, &tag, state_of(task));
	return 0;
}

SEC("tp_btf/sched_switch")
int fnedf_sleep(__u64 *args)
{
	struct task_struct *prev = (void *)args[1];
	struct waiter *waiter = waiter_of(prev);
	if (!waiter)
		return 0;
	long state = state_of(prev);
	await_lock(waiter, 0); // in case its wake-up was dropped
	if (prev->exit_state) {
		show(prev, waiter, 1, 0);
		tell(ENDED, prev, waiter, 0);
		__u64 key = (__u64)prev;
		bpf_map_delete_elem(&waiters, &key);
	} else if ((__u8)args[0] || !state) {
		show(prev, waiter, 0, 0);
	} else {
		leave(prev, waiter, state);
	}
	return 0;
}

// Only this runs in the waker's context, but it can come before the sleep.
SEC("tp_btf/sched_waking")
int fnedf_waking(__u64 *args)
{
	struct waiter *waiter = waiter_of((void *)args[0]);
	if (!waiter)
		return 0;
	struct expiry *now = expiry();
	// Under PREEMPT_RT, another thread may have preempted the timer's function.
	if (now && now->timer && now->task == bpf_get_current_task()) {
		waiter->by_timer = 1;
		waiter->cause = now->due;
		waiter->timer = now->timer;
		waiter->unmet = 0;
	} else {
		waiter->by_timer = 0;
		waiter->waker = bpf_get_current_pid_tgid();
		waiter->cause = bpf_ktime_get_ns();
		struct waiter *waker = waiter_of((void *)bpf_get_current_task());
		if (waker && waker != waiter) { // it has work from now on, though an idle CPU may be slow to say so
			show((void *)args[0], waiter, 0, 0);
			tell(ROUSED, (void *)args[0], waiter, 0);
		}
	}
	return 0;
}

SEC("tp_btf/sched_wakeup")
int fnedf_woke(__u64 *args)
{
	struct task_struct *task = (void *)args[0];
	struct waiter *waiter = waiter_of(task);
	if (waiter) {
		await_lock(waiter, 0);
		show(task, waiter, 0, 0);
		tell(WOKE, task, waiter, site_of(task));
	}
	return 0;
}

SEC("tp_btf/hrtimer_expire_entry")
int fnedf_expiring(__u64 *args)
{
	struct expiry *now = expiry();
	if (now)
		*now = (struct expiry){.timer = args[0], .due = due_of((void *)args[0]), .task = bpf_get_current_task()};
	return 0;
}

SEC("tp_btf/hrtimer_expire_exit")
int fnedf_expired(__u64 *args)
{
	struct expiry *now = expiry();
	if (now)
		now->timer = 0;
	return 0;
}

// A sleep's own timer dates a wake-up that the kernel does not show.
// A timerfd or a POSIX timer that expires while its thread is busy wakes nobody.
// The kernel sets it again when the thread collects it, and that begins a job.
SEC("tp_btf/hrtimer_start")
int fnedf_rearm(__u64 *args)
{
	struct task_struct *task = (void *)bpf_get_current_task();
	struct waiter *waiter = waiter_of(task);
	if (!waiter)
		return 0;
	if (state_of(task)) { // a sleep has set its state by now, though the timer may be the scheduler's
		if (BPF_CORE_READ((struct hrtimer_sleeper *)args[0], task) == task)
			waiter->armed = due_of((void *)args[0]);
		return 0;
	}
	if (waiter->timer != args[0])
		return 0;
	if (waiter->unmet && waiter->unmet < bpf_ktime_get_ns()) {
		waiter->by_timer = 1;
		waiter->cause = waiter->unmet;
		tell(WOKE, task, waiter, 0);
	}
	waiter->unmet = due_of((void *)args[0]);
	return 0;
}
