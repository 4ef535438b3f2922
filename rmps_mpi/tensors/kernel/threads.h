/* Share numbered tasks among threads. Each task writes its own results, so no bit depends on who
 * takes which. */

#include <pthread.h>
#include <stdatomic.h>

#define MOST_THREADS 256

typedef void (*Work)(const void *context, size_t task, size_t thread);

typedef struct {
    Work work;
    const void *context;
    size_t count, thread;
    atomic_size_t *next;
} Worker;

static void *take_tasks(void *argument) {
    const Worker *worker = argument;
    for (size_t task; (task = atomic_fetch_add(worker->next, 1)) < worker->count;)
        worker->work(worker->context, task, worker->thread);
    return NULL;
}

/* If the system refuses a thread, the others do its share. */
static void in_parallel(Work work, const void *context, size_t count, size_t threads) {
    atomic_size_t next = 0;
    Worker workers[MOST_THREADS];
    pthread_t handles[MOST_THREADS];
    size_t started = 1;
    workers[0] = (Worker){work, context, count, 0, &next};
    for (; started < MIN(threads, count); started++) {
        workers[started] = (Worker){work, context, count, started, &next};
        if (pthread_create(handles + started, NULL, take_tasks, workers + started)) break;
    }
    take_tasks(workers);
    while (--started) pthread_join(handles[started], NULL);
}
