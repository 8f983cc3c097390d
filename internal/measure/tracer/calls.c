//go:build ignore

// Notes which programs try to set their own policy or affinity. A seccomp filter answers
// those calls before they are entered, so only their exit shows them.

#include "common.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct pt_regs___amd64 { unsigned long orig_ax, di, si, cs; };
struct pt_regs___arm64 { __u64 regs[31], pstate, orig_x0; __s32 syscallno; };
#pragma clang attribute pop

enum { MAP_LRU_HASH = 9, USER_CS = 0x33, MODE_32_BITS = 0x10, SCHED_DEADLINE = 6 };

// This mirrors Attempts in calls_linux.go.
struct attempts {
	__u8 affinity, policy, deadline;
};

struct {
	__uint(type, MAP_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct attempts);
} attempts SEC(".maps");

// The threads whose affinity a program has set, by the ids that it knows them by.
struct {
	__uint(type, MAP_LRU_HASH);
	__uint(max_entries, 4096);
	__type(key, __s32);
	__type(value, __u8);
} pinned SEC(".maps");

SEC("tp_btf/sys_exit")
int fnedf_called(__u64 *args)
{
	struct pt_regs___amd64 *amd64 = (void *)args[0];
	struct pt_regs___arm64 *arm64 = (void *)args[0];
	int affinity = 0, policy = 0, attributes = 0;
	__s32 first = 0;
	__u32 *second = 0;
	// The numbers are those of sched_setaffinity, _setparam, _setscheduler and _setattr. A program of 32 bits has others.
	if (bpf_core_field_exists(amd64->orig_ax)) {
		long call = amd64->orig_ax;
		if ((call != 203 && call != 142 && call != 144 && call != 314) || amd64->cs != USER_CS)
			return 0;
		affinity = call == 203;
		attributes = call == 314;
		first = amd64->di;
		second = (void *)amd64->si;
	} else if (bpf_core_field_exists(arm64->syscallno)) {
		long call = arm64->syscallno;
		if ((call != 122 && call != 118 && call != 119 && call != 274) || arm64->pstate & MODE_32_BITS)
			return 0;
		affinity = call == 122;
		attributes = call == 274;
		first = arm64->orig_x0;
		second = (void *)arm64->regs[1];
	}
	__s32 tid = bpf_get_current_pid_tgid();
	struct tag *tag = bpf_map_lookup_elem(&threads, &tid);
	if (!tag || tag->silent)
		return 0;
	__u32 family = tag->family;
	struct attempts *tried = bpf_map_lookup_elem(&attempts, &family);
	if (!tried)
		return 0;
	if (attributes)
		bpf_probe_read_user(&policy, sizeof policy, second + 1);
	if (affinity) {
		__u8 yes = 1;
		first = first ?: local_id((void *)bpf_get_current_task(), tag->level);
		bpf_map_update_elem(&pinned, &first, &yes, 0);
	}
	tried->affinity |= affinity;
	tried->policy |= !affinity;
	tried->deadline |= policy == SCHED_DEADLINE;
	return 0;
}
