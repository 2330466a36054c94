/*
 * Results that are costly to work out from the records, remembered for all threads of a process
 * until the store's generation changes. Neither reading nor writing takes a lock.
 */
#ifndef LOSTD_STORE_MEMO_H
#define LOSTD_STORE_MEMO_H

#include <lostd/store.h>

/* Release it with free. NULL when memory has run out. */
struct memo *memo_new(void);

/* Works a result out, drawing on the search's budget and lowering its `valid_until`. */
typedef uint64_t memo_worker(struct store_search *search, const void *context);

/*
 * The result that `key` names, remembered or worked out now. It is `fallback` if the budget runs
 * out. Off the event loop that uses only half of the budget, and is remembered too, so that one
 * call pays for finding a task too large and still gets its answer.
 */
uint64_t memo_get(struct store_search *search, struct str key, memo_worker *work,
                  const void *context, uint64_t fallback);

#endif
