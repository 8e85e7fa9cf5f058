#include "core/base/lock.h"

#include "core/base/os.h"

#include <unistd.h>

#define MOMENT_MILLISECONDS 50

pfmt_lock_result pfmt_lock_try(pfmt_lock *lock)
{
    const int process = getpid();
    int holder = lock->holder;
    if (holder == process) {
        lock->waiting_count++;
        pfmt_os_wait_while(&lock->holder, process, MOMENT_MILLISECONDS);
        lock->waiting_count--;
        holder = lock->holder;
    }
    if (holder == process || !atomic_compare_exchange_strong(&lock->holder, &holder, process))
        return PFMT_LOCK_BUSY;
    return holder ? PFMT_LOCK_TAKEN_OVER : PFMT_LOCK_TAKEN;
}

void pfmt_lock_take(pfmt_lock *lock)
{
    while (pfmt_lock_try(lock) == PFMT_LOCK_BUSY)
        continue;
}

void pfmt_lock_give(pfmt_lock *lock)
{
    lock->holder = 0;
    if (lock->waiting_count > 0)
        pfmt_os_wake_one(&lock->holder);
}
