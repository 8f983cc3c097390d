// What a dispatcher must know at once, without a system call: a task's CPU
// time, and a program's new threads. family_linux.go reads both.

enum { MAP_HASH_OF_MAPS = 13 };

// A ring for each program, so that a birth wakes only the dispatcher that serves it.
struct {
	__uint(type, MAP_HASH_OF_MAPS);
	__uint(max_entries, FAMILIES);
	__type(key, __u32);
	__array(values, struct {
		__uint(type, MAP_RINGBUF);
		__uint(max_entries, 4096);
	});
} births SEC(".maps");

static __always_inline struct usage *usage_of(struct tag *tag)
{
	if (!tag || tag->family < 0 || tag->role < 0)
		return 0;
	__u32 role = tag->role;
	return bpf_map_lookup_elem(&usages, &role);
}

static __always_inline void family_switch(struct tag *prev, struct tag *next, __u64 ran)
{
	struct usage *usage = usage_of(prev);
	if (usage) {
		usage->since = 0; // first, so that a reader never counts a stretch twice
		__sync_fetch_and_add(&usage->used, ran);
	}
	usage = usage_of(next);
	if (usage)
		usage->since = bpf_ktime_get_ns();
}

// Announces a thread, and the one that started it, by their ids in fnedf's PID namespace.
static __always_inline void family_birth(struct task_struct *task, struct tag *tag)
{
	__u32 index = tag->family;
	void *ring = bpf_map_lookup_elem(&births, &index);
	if (!ring)
		return;
	__s32 ids[] = {local_id(task, tag->level), local_id((void *)bpf_get_current_task(), tag->level)};
	if (ids[0])
		bpf_ringbuf_output(ring, ids, sizeof ids, 0);
}
