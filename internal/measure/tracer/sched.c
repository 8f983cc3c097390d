//go:build ignore

// Reports the scheduler's events for enrolled threads.

#include "common.h"
#include "family.h"

static __always_inline int traced(struct tag *tag) { return tag && !tag->silent; }

static __always_inline __s16 family_of(struct tag *tag) { return traced(tag) ? tag->family : FOREIGN; }

static __always_inline __s16 role_of(struct task_struct *task, struct tag *tag)
{
	if (traced(tag))
		return tag->role;
	if (!task->pid)
		return IDLE;
	// A real-time thread that the caller started by itself is not ours.
	__u64 *process = word(PROCESS);
	return process && *process == task->tgid && task->prio >= FIRST_ORDINARY_PRIO ? RUNTIME : FOREIGN;
}

// Whether the thread can run no instruction of its own until it is continued.
static __always_inline int stopping(struct task_struct *task, long state)
{
	unsigned long pending = task->pending.signal.sig[0];
	if (task->pid == task->tgid) // a signal for the process goes to its main thread
		pending |= task->signal->shared_pending.signal.sig[0];
	return state & TASK_STOPPED || task->flags & PF_EXITING || task->jobctl & JOBCTL_STOPPING || pending & 1 << (SIGSTOP - 1);
}

static __always_inline struct event *begin(__u8 kind, __u16 cpu, struct task_struct *next, struct tag *tag)
{
	struct event *event = bpf_ringbuf_reserve(&events, sizeof *event, 0);
	if (!event) {
		count_loss();
		return 0;
	}
	*event = (struct event){.kind = kind, .cpu = cpu, .time = bpf_ktime_get_ns()};
	event->next_tid = next->pid;
	event->next_role = role_of(next, tag);
	event->next_family = family_of(tag);
	event->next_prio = next->prio;
	return event;
}

SEC("tp_btf/sched_switch")
int fnedf_switch(__u64 *args)
{
	struct task_struct *prev = (void *)args[1], *next = (void *)args[2];
	struct tag *prev_tag = tag_of(prev), *next_tag = tag_of(next);
	if (!prev_tag) {
		// Else clang tests both pointers with one OR, which the verifier forbids.
		barrier_var(next_tag);
		if (!next_tag)
			return 0;
	}

	long state = state_of(prev);
	__u64 ran = 0;
	if (prev_tag) {
		ran = prev->se.sum_exec_runtime - prev_tag->runtime;
		prev_tag->runtime += ran;
	}
	family_switch(prev_tag, next_tag, ran);
	struct event *event = 0;
	if (traced(prev_tag) || traced(next_tag))
		event = begin(SWITCH, bpf_get_smp_processor_id(), next, next_tag);
	if (event) {
		event->ran = ran;
		event->prev_tid = prev->pid;
		event->prev_role = role_of(prev, prev_tag);
		event->prev_family = family_of(prev_tag);
		event->prev_prio = prev->prio;
		// A thread displaced in user mode leaves with preempt false.
		event->runnable = (__u8)args[0] || !state;
		event->stopping = stopping(prev, state);
		event->ended = prev->exit_state != 0;
		if (!traced(next_tag) || event->next_role == FOREIGN)
			__builtin_memcpy(event->name, next->comm, sizeof event->name);
		else
			__builtin_memcpy(event->name, prev->comm, sizeof event->name);
		bpf_ringbuf_submit(event, RB_NO_WAKEUP);
	}
	// A preemptible kernel may run it once more, but it has no id by which to move it.
	if (prev_tag && prev->exit_state) {
		__s32 tid = prev->pid;
		bpf_map_delete_elem(&threads, &tid);
	}
	return 0;
}

static __always_inline void report(__u8 kind, struct task_struct *task, __u16 cpu, __u8 throttled)
{
	struct tag *tag = tag_of(task);
	struct event *event = traced(tag) && tag->role != FOREIGN ? begin(kind, cpu, task, tag) : 0;
	if (event) {
		event->throttled = throttled;
		bpf_ringbuf_submit(event, RB_NO_WAKEUP);
	}
}

// The CPU is left out: where the kernel keeps it varies, and the thread's next
// switch-in tells it.
SEC("tp_btf/sched_wakeup")
int fnedf_wakeup(__u64 *args)
{
	struct task_struct *task = (void *)args[0];
	__u8 throttled = 0;
	if (bpf_core_field_exists(task->rt.rt_rq) && task->prio >= 0 && task->prio < FIRST_ORDINARY_PRIO)
		throttled = task->rt.rt_rq->rt_throttled != 0;
	report(WAKEUP, task, 0, throttled);
	return 0;
}

SEC("tp_btf/sched_migrate_task")
int fnedf_migrate(__u64 *args)
{
	report(MIGRATE, (void *)args[0], args[1], 0);
	return 0;
}

// Passes a program's tag on to its threads and child processes. The workers of
// io_uring are among them, though sched_process_fork does not show those.
SEC("tp_btf/task_newtask")
int fnedf_fork(__u64 *args)
{
	struct task_struct *child = (void *)args[0];
	__s32 caller = bpf_get_current_pid_tgid();
	struct tag *parent = bpf_map_lookup_elem(&threads, &caller);
	if (!parent || parent->family < 0)
		return 0;
	__s32 tid = child->pid;
	struct tag tag = {.role = parent->heir, .heir = parent->heir, .family = parent->family, .level = parent->level};
	if (bpf_map_update_elem(&threads, &tid, &tag, 0))
		count_loss();
	family_birth(child, &tag);
	return 0;
}

// A thread other than the first takes the first one's id when it calls exec.
SEC("tp_btf/sched_process_exec")
int fnedf_exec(__u64 *args)
{
	struct task_struct *task = (void *)args[0];
	__s32 old = args[1], tid = task->pid;
	if (old == tid)
		return 0;
	// The first thread may have ended under either id, and taken that tag with it.
	struct tag *found = bpf_map_lookup_elem(&threads, &old);
	if (!found)
		found = tag_of(task);
	if (!found)
		return 0;
	struct tag tag = *found;
	tag.runtime = task->se.sum_exec_runtime;
	bpf_map_delete_elem(&threads, &old);
	if (bpf_map_update_elem(&threads, &tid, &tag, 0))
		count_loss();
	family_birth(task, &tag);
	return 0;
}

// Never attached: a thread runs it to enrol itself. Only here is its id the
// kernel's own, whatever PID namespace it lives in.
SEC("raw_tp")
int fnedf_enrol(__u64 *args)
{
	__u64 ids = bpf_get_current_pid_tgid();
	__u64 *process = word(PROCESS);
	if (!process)
		return 1;
	__u64 *clock = word(CLOCK);
	if (!clock)
		return 1;
	*process = ids >> 32;
	*clock = bpf_ktime_get_ns();
	__s32 tid = ids;
	struct tag tag = {.role = args[0], .heir = args[1], .family = args[2], .silent = (__s16)args[0] == RUNTIME};
	struct task_struct *task = (void *)bpf_get_current_task();
	tag.level = BPF_CORE_READ(task, thread_pid, level);
	return bpf_map_update_elem(&threads, &tid, &tag, 0) != 0;
}

// Never attached either: it gives one of a program's threads to a task.
SEC("raw_tp")
int fnedf_claim(__u64 *args)
{
	__s32 tid = args[0];
	struct tag *tag = bpf_map_lookup_elem(&threads, &tid);
	if (tag)
		tag->role = args[1];
	return 0;
}
