// Does what few programs do.
#define _GNU_SOURCE
#include <linux/io_uring.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

static void ignore(int signal) {}

// Sets its affinity and its policy, beside a timer whose signal restarts no call.
static void calls(void) {
	sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore}, NULL);
	setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL);
	cpu_set_t cpus;
	sched_getaffinity(0, sizeof cpus, &cpus);
	int failed = 0;
	for (int i = 0; i < 5000; i++)
		failed += sched_setaffinity(0, sizeof cpus, &cpus) || sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){9});
	printf("%d calls failed\n", failed);
}

static void deadline(void) {
	uint64_t attributes[] = {48 | (uint64_t)SCHED_DEADLINE << 32, 0, 0, 1000000, 10000000, 10000000};
	syscall(SYS_sched_setattr, 0, attributes, 0);
}

// Has the kernel start a thread that polls for work, and sleeps.
static void uring(void) {
	struct io_uring_params settings = {.flags = IORING_SETUP_SQPOLL, .sq_thread_idle = 60000};
	int ring = syscall(SYS_io_uring_setup, 4, &settings);
	if (ring < 0)
		return perror("io_uring");
	for (;; usleep(100000))
		syscall(SYS_io_uring_enter, ring, 0, 0, IORING_ENTER_SQ_WAKEUP, NULL, 0);
}

int main(int argc, char **argv) {
	if (!strcmp(argv[1], "calls"))
		calls();
	else if (!strcmp(argv[1], "deadline"))
		deadline();
	else
		uring();
}
