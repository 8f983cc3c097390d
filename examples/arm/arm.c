// An ordinary application of three threads, which knows nothing of fnedf. The servo runs every
// millisecond. Every 10 ms, sense takes a reading and wakes act. At its end it says how each fared.
//
//	cc -O2 -pthread -o arm arm.c
#define _GNU_SOURCE
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>

enum { microsecond = 1000, millisecond = 1000000, second = 1000000000 };

struct stage {
	const char *name;
	int64_t work, period;
	struct stage *next; // that it wakes; a stage without a timer has no period
	sem_t woken;
	_Atomic int64_t due;
	_Atomic long cycles, late;
};

static struct stage act = {.name = "act", .work = 300 * microsecond};
static struct stage sense = {.name = "sense", .work = 500 * microsecond, .period = 10 * millisecond, .next = &act};
static struct stage servo = {.name = "servo", .work = 100 * microsecond, .period = millisecond};

static int64_t read_clock(clockid_t which) {
	struct timespec time;
	clock_gettime(which, &time);
	return time.tv_sec * (int64_t)second + time.tv_nsec;
}

static void await_tick(struct stage *stage) {
	int64_t tick = (read_clock(CLOCK_MONOTONIC) / stage->period + 1) * stage->period;
	struct timespec wake = {.tv_sec = tick / second, .tv_nsec = tick % second};
	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &wake, NULL) != 0)
		continue;
	stage->due = tick + stage->period;
}

static void *run(void *argument) {
	struct stage *stage = argument;
	pthread_setname_np(pthread_self(), stage->name);
	for (;;) {
		if (stage->period)
			await_tick(stage);
		else
			sem_wait(&stage->woken);
		int64_t enough = read_clock(CLOCK_THREAD_CPUTIME_ID) + stage->work;
		while (read_clock(CLOCK_THREAD_CPUTIME_ID) < enough)
			continue;
		stage->cycles++;
		stage->late += read_clock(CLOCK_MONOTONIC) > stage->due;
		if (stage->next) {
			stage->next->due = stage->due;
			sem_post(&stage->next->woken);
		}
	}
	return NULL;
}

int main(void) {
	struct stage *stages[] = {&act, &sense, &servo};
	sigset_t ending;
	sigemptyset(&ending);
	sigaddset(&ending, SIGTERM);
	sigaddset(&ending, SIGINT);
	sigprocmask(SIG_BLOCK, &ending, NULL);
	for (int i = 0; i < 3; i++) {
		pthread_t thread;
		sem_init(&stages[i]->woken, 0, 0);
		pthread_create(&thread, NULL, run, stages[i]);
	}
	int signal;
	sigwait(&ending, &signal);
	for (int i = 0; i < 3; i++)
		printf("%s: %ld cycles, %ld late\n", stages[i]->name, stages[i]->cycles, stages[i]->late);
	return 0;
}
