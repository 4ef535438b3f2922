/* A crew of threads that share numbered tasks. Each task writes its own results, so no bit depends on
 * who takes which. A crew lives for one sweep, and spins between its calls: waking it would take as
 * long as a small product. Without a crew (NULL) the caller does all tasks. */

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#define MOST_THREADS 256

typedef void (*Work)(const void *context, size_t task, size_t thread);

typedef struct {
    Work work; /* NULL tells the helpers to end */
    const void *context;
    size_t count, helpers;
    atomic_size_t numbered, order, next, busy;
    pthread_t handles[MOST_THREADS];
} Crew;

static void take_tasks(Crew *crew, size_t thread) {
    for (size_t task; (task = crew->next++) < crew->count;) crew->work(crew->context, task, thread);
}

static void *help(void *argument) {
    Crew *crew = argument;
    size_t thread = ++crew->numbered;
    for (size_t done = 0;; done++, crew->busy--) {
        while (crew->order == done) sched_yield();
        if (!crew->work) return NULL;
        take_tasks(crew, thread);
    }
}

/* The crew must be all zeros. If the system refuses a thread, the others do its share. */
static void hire(Crew *crew, size_t threads) {
    while (crew->helpers + 1 < MIN(threads, MOST_THREADS) &&
           !pthread_create(crew->handles + crew->helpers, NULL, help, crew))
        crew->helpers++;
}

static size_t threads_of(const Crew *crew) { return crew ? crew->helpers + 1 : 1; }

static void in_parallel(Crew *crew, Work work, const void *context, size_t count) {
    if (!crew) {
        for (size_t task = 0; task < count; task++) work(context, task, 0);
        return;
    }
    crew->work = work, crew->context = context, crew->count = count;
    crew->next = 0;
    crew->busy = crew->helpers;
    crew->order++;
    take_tasks(crew, 0);
    while (crew->busy) sched_yield();
}

static void dismiss(Crew *crew) {
    crew->work = NULL, crew->order++;
    while (crew->helpers) pthread_join(crew->handles[--crew->helpers], NULL);
}
