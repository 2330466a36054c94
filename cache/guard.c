/* Turning a fault inside LMDB into a return value. Signals are global, so this state is too. */
#include "guard.h"

#include <lostd/base.h>

#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>

static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE};
static struct sigaction previous[ARRAY_LEN(faults)];
static _Thread_local sigjmp_buf *volatile way_out;
static atomic_bool has_escaped;

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>

/* An escape abandons the allocations of the call that it cuts short. */
int __lsan_is_turned_off(void)
{
    return has_escaped;
}
#endif

static void escape(void)
{
    if (!way_out)
        return;
    has_escaped = true;
    siglongjmp(*way_out, 1);
}

static void on_fault(int signal_number, siginfo_t *info, void *context)
{
    (void)context;
    bool sent = info->si_code <= 0;
    if (!sent)
        escape();
    for (size_t i = 0; i < ARRAY_LEN(faults); i++)
        if (faults[i] == signal_number)
            sigaction(signal_number, &previous[i], NULL);
    /* A real fault comes again as soon as we return. */
    if (sent)
        (void)raise(signal_number);
}

void guard_install(void)
{
    /* With SA_NODEFER there is no signal mask to restore, so guard_run makes no system call. */
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_NODEFER};
    for (size_t i = 0; i < ARRAY_LEN(faults); i++) {
        struct sigaction replaced;
        if (sigaction(faults[i], &action, &replaced) == 0 && replaced.sa_sigaction != on_fault)
            previous[i] = replaced;
    }
}

bool guard_run(void (*work)(void *context), void *context)
{
    sigjmp_buf here, *outer = way_out;
    if (sigsetjmp(here, 0) != 0) {
        way_out = outer;
        return false;
    }
    way_out = &here;
    work(context);
    way_out = outer;
    return true;
}

void guard_assert(MDB_env *env, const char *message)
{
    (void)env;
    (void)message;
    escape();
}
