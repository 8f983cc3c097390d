// What sched.c and waits.c share. BTF tracepoints need no tracefs. The few kernel
// types used are declared here, and relocated on load.

typedef unsigned char __u8;
typedef unsigned short __u16, __be16;
typedef unsigned int __u32, __be32, __wsum;
typedef unsigned long long __u64;
typedef short __s16;
typedef int __s32;
typedef long long __s64;

#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct task_struct;
struct rt_rq { int rt_throttled; };
struct sched_rt_entity { struct rt_rq *rt_rq; };
struct sched_entity { __u64 sum_exec_runtime; };
struct sigpending { struct { unsigned long sig[1]; } signal; };
struct signal_struct { struct sigpending shared_pending; };
struct upid { int nr; };
struct rt_mutex_base { struct task_struct *owner; };
struct rt_mutex_waiter { struct rt_mutex_base *lock; };
struct pid { unsigned int level; struct upid numbers[1]; };
struct task_struct {
	unsigned int __state, flags;
	unsigned long jobctl;
	struct sigpending pending;
	struct signal_struct *signal;
	struct pid *thread_pid;
	struct task_struct *group_leader;
	__u64 start_time;
	struct rt_mutex_waiter *pi_blocked_on;
	int exit_state, prio, pid, tgid;
	struct sched_entity se;
	struct sched_rt_entity rt;
	char comm[16];
};
struct task_struct___before_5_14 { long state; };
#pragma clang attribute pop

enum { MAP_HASH = 1, MAP_ARRAY = 2, MAP_RINGBUF = 27, MMAPABLE = 1 << 10, RB_NO_WAKEUP = 1, FIRST_ORDINARY_PRIO = 100 };
enum { TASK_STOPPED = 4, PF_EXITING = 4, SIGSTOP = 19 };
// JOBCTL_STOP_DEQUEUED, _STOP_PENDING and _STOPPED. PREEMPT_RT needs the last: a wait for a lock hides the state.
enum { JOBCTL_STOPPING = 1 << 16 | 1 << 17 | 1 << 26 };

// These three mirror the constants in event.go and tracer_linux.go.
enum { SWITCH, WAKEUP, MIGRATE, WAITING };
enum { FOREIGN = -1, RUNTIME = -2, IDLE = -4 };
enum { LOST, CLOCK, PROCESS, WORDS };

struct event {
	__u64 time;
	__s32 prev_tid, next_tid;
	__s16 prev_role, next_role, prev_prio, next_prio;
	__u16 cpu;
	__u8 kind, runnable, throttled, stopping, ended, pad;
	char name[16];
	__u64 ran;
	__s16 prev_family, next_family, pads[2];
};

struct tag {
	__s16 role;
	__s16 heir;    // the role of the threads that it starts
	__s16 family;  // its program, or FOREIGN
	__u8 silent;   // it is fnedf's own, and only starts a program
	__u8 level;    // the depth of fnedf's PID namespace
	__u64 runtime; // when it last left a CPU
};

struct {
	__uint(type, MAP_HASH);
	__uint(max_entries, 16384);
	__type(key, __s32);
	__type(value, struct tag);
} threads SEC(".maps");

// A map rather than globals, whose mapping would outlive Close.
struct {
	__uint(type, MAP_ARRAY);
	__uint(max_entries, WORDS);
	__type(key, __u32);
	__type(value, __u64);
} words SEC(".maps");

struct {
	__uint(type, MAP_RINGBUF);
	__uint(max_entries, 4096);
} events SEC(".maps");

static __always_inline __u64 *word(__u32 index) { return bpf_map_lookup_elem(&words, &index); }

static __always_inline void count_loss(void)
{
	__u64 *lost = word(LOST);
	if (lost)
		__sync_fetch_and_add(lost, 1);
}

static __always_inline struct tag *tag_of(struct task_struct *task)
{
	__s32 tid = task->pid;
	return bpf_map_lookup_elem(&threads, &tid);
}

static __always_inline long state_of(struct task_struct *task)
{
	if (bpf_core_field_exists(task->__state))
		return BPF_CORE_READ(task, __state);
	return BPF_CORE_READ((struct task_struct___before_5_14 *)task, state);
}

// The thread's id in the PID namespace of the given depth, or 0.
static __always_inline __s32 local_id(struct task_struct *task, __u64 level)
{
	__s32 id = 0;
	char *numbers = (char *)BPF_CORE_READ(task, thread_pid) + bpf_core_field_offset(struct pid, numbers);
	bpf_probe_read_kernel(&id, sizeof id, numbers + level * bpf_core_type_size(struct upid));
	return id;
}

char fnedf_licence[] SEC("license") = "Dual MIT/GPL";

enum { FAMILIES = 4096 };

// The CPU time of a task of a program.
struct usage {
	__u64 used;  // up to the last switch
	__u64 since; // when a thread of the task last got a CPU, if it still has it
};

struct {
	__uint(type, MAP_ARRAY);
	__uint(map_flags, MMAPABLE);
	__uint(max_entries, FAMILIES);
	__type(key, __u32);
	__type(value, struct usage);
} usages SEC(".maps");
