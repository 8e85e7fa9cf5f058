/*
 * A lock that survives fork(). A child has none of its parent's other threads, so it would wait
 * forever for a mutex that one of them held. This lock names the process that holds it, and a child
 * takes it over.
 */
#ifndef PFMT_CORE_BASE_LOCK_H
#define PFMT_CORE_BASE_LOCK_H

#include <stdatomic.h>
#include <stdbool.h>

/* A zeroed lock is free, and a lock needs no releasing. */
typedef struct {
    atomic_int holder;
    atomic_int waiting_count;
} pfmt_lock;

typedef enum {
    PFMT_LOCK_BUSY,
    PFMT_LOCK_TAKEN,
    PFMT_LOCK_TAKEN_OVER, /* so what it guards may be half changed */
} pfmt_lock_result;

/* Waits for a moment at most, so that the caller can look whether it should give up. */
pfmt_lock_result pfmt_lock_try(pfmt_lock *lock);

/* For data that is valid after every single store, and so needs no care after a fork. */
void pfmt_lock_take(pfmt_lock *lock);
void pfmt_lock_give(pfmt_lock *lock);

#endif
