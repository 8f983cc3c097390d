// An application for tests. Each argument makes a thread: its name, and then settings such as
// ":every=5000:work=200", with times in microseconds.
//
//	every   it wakes on an absolute timer, or without this when its inputs post to it
//	from    an input: the number of an earlier argument, from 1
//	work    the CPU time of a job
//	hold    each job takes a priority-inheritance mutex, and sleeps for so long with it
//	fifo    it sets this priority, and with "again" does so in each job
//	late    it is started after so long
//	jobs    it ends after so many, and is started again
//	spawn   once it has been moved to one CPU, it starts idle threads named "child" and "pinned", and pins the second there
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MOST = 16, MILLION = 1000000 };

static struct plan {
	char *name;
	long every, work, hold, fifo, again, late, jobs, spawn, inputs;
	sem_t posts[MOST];
} plans[MOST];
static pthread_mutex_t mutex;

static long long micros(clockid_t clock)
{
	struct timespec now;
	clock_gettime(clock, &now);
	return now.tv_sec * (long long)MILLION + now.tv_nsec / 1000;
}

static void *idle(void *name)
{
	pthread_setname_np(pthread_self(), name);
	pause();
	return NULL;
}

// spawn reports whether it has.
static int spawn(void)
{
	cpu_set_t cpus;
	if (sched_getaffinity(0, sizeof cpus, &cpus) || CPU_COUNT(&cpus) > 1)
		return 0;
	pthread_t thread;
	pthread_attr_t pinned;
	pthread_attr_init(&pinned);
	pthread_attr_setaffinity_np(&pinned, sizeof cpus, &cpus);
	pthread_create(&thread, NULL, idle, "child");
	pthread_create(&thread, &pinned, idle, "pinned");
	return 1;
}

static void await(struct plan *p)
{
	for (int from = 0; from < MOST; from++)
		while (p->inputs & 1 << from && sem_wait(&p->posts[from]))
			continue;
	if (p->inputs)
		return;
	long long due = (micros(CLOCK_MONOTONIC) / p->every + 1) * p->every;
	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &(struct timespec){due / MILLION, due % MILLION * 1000}, NULL);
}

static void *serve(void *plan)
{
	struct plan *p = plan;
	pthread_setname_np(pthread_self(), p->name);
	for (long job = 0; !p->jobs || job < p->jobs; job++) {
		if (p->fifo && (job == 0 || p->again))
			sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){p->fifo});
		await(p);
		for (long long until = micros(CLOCK_THREAD_CPUTIME_ID) + p->work; micros(CLOCK_THREAD_CPUTIME_ID) < until;)
			continue;
		if (p->hold) {
			pthread_mutex_lock(&mutex);
			if (p->hold > 1)
				usleep(p->hold);
			pthread_mutex_unlock(&mutex);
		}
		p->spawn = p->spawn && !spawn();
		for (struct plan *next = plans; next < plans + MOST; next++)
			if (next->inputs & 1 << (p - plans))
				sem_post(&next->posts[p - plans]);
	}
	return NULL;
}

// keep starts a thread that comes late, or again and again.
static void *keep(void *plan)
{
	pthread_setname_np(pthread_self(), "keeper");
	for (pthread_t thread;; pthread_join(thread, NULL)) {
		usleep(((struct plan *)plan)->late);
		pthread_create(&thread, NULL, serve, plan);
	}
}

static void set(struct plan *p, const char *key, long value)
{
	const char *keys[] = {"every", "work", "hold", "fifo", "again", "late", "jobs", "spawn"};
	long *fields[] = {&p->every, &p->work, &p->hold, &p->fifo, &p->again, &p->late, &p->jobs, &p->spawn};
	for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
		if (!strcmp(key, keys[i]))
			*fields[i] = value;
	if (!strcmp(key, "from"))
		p->inputs |= 1 << (value - 1);
}

int main(int count, char **words)
{
	pthread_mutexattr_t inherits;
	pthread_mutexattr_init(&inherits);
	pthread_mutexattr_setprotocol(&inherits, PTHREAD_PRIO_INHERIT);
	pthread_mutex_init(&mutex, &inherits);
	for (struct plan *p = plans; p < plans + count - 1; p++) {
		char *rest = strdup(words[p - plans + 1]);
		p->name = strsep(&rest, ":");
		for (char *value; (value = strsep(&rest, ":"));) {
			char *key = strsep(&value, "=");
			set(p, key, value ? atol(value) : 1);
		}
		for (int from = 0; from < MOST; from++)
			sem_init(&p->posts[from], 0, 0);
	}
	for (struct plan *p = plans; p < plans + count - 1; p++) {
		pthread_t thread;
		pthread_create(&thread, NULL, p->late || p->jobs ? keep : serve, p);
	}
	sleep(120); // so that it outlives no test by long
}
