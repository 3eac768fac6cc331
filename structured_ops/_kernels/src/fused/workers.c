/* Threads that last for one step of one call. They never touch Python, nor need the GIL. */
#include <Python.h>

#include "fused.h"

#define BYTES_PER_WORKER (1 << 19) /* less work than this does not repay the start of a thread */

typedef struct {
    Task *task;
    const void *context;
    idx first, end;
    int workers;
    PyThread_type_lock running;
} Portion;

int useful_workers(int workers, idx bytes)
{
    return bytes < 2 * BYTES_PER_WORKER ? 1 : (int)least(workers, bytes / BYTES_PER_WORKER);
}

static void run_portion(const Portion *whole);

static void run_thread(void *portion)
{
    run_portion(portion);
    PyThread_release_lock(((Portion *)portion)->running);
}

/* Hands half to a new thread. If there can be none, this one does it all. */
static void run_portion(const Portion *whole)
{
    Portion mine = *whole, other = *whole;
    if (whole->workers < 2 || !(other.running = PyThread_allocate_lock())) {
        whole->task(whole->context, whole->first, whole->end);
        return;
    }
    other.workers = whole->workers / 2;
    mine.workers -= other.workers;
    mine.end = other.first =
        whole->end - (whole->end - whole->first) * other.workers / whole->workers;
    PyThread_acquire_lock(other.running, WAIT_LOCK);
    if (PyThread_start_new_thread(run_thread, &other) == PYTHREAD_INVALID_THREAD_ID)
        run_thread(&other);
    run_portion(&mine);
    PyThread_acquire_lock(other.running, WAIT_LOCK);
    PyThread_release_lock(other.running);
    PyThread_free_lock(other.running);
}

void share_among_threads(Task *task, const void *context, idx count, int workers)
{
    Portion whole = {task, context, 0, count, (int)least(workers, count), NULL};
    run_portion(&whole);
}
