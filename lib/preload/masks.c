#include "preload/masks.h"

#include "preload/preload.h"
#include "syscalls/holds.h"

#include <setjmp.h>

static THREAD_LOCAL signal_mask pretended, deferred;

signal_mask masks_pretended(void)
{
    return pretended;
}

void masks_pretend(signal_mask blocked)
{
    pretended = blocked & PAGING_SIGNALS;
    for (signal_mask due; (due = deferred & ~pretended);) {
        int number = __builtin_ctzl(due) + 1;
        deferred &= ~SIGNAL_BIT(number);
        KERNEL(tgkill, kernel_pid(), KERNEL(gettid), number);
    }
}

signal_mask masks_open_paging(void)
{
    signal_mask before = signals_change(SIG_UNBLOCK, PAGING_SIGNALS);
    pretended |= before & PAGING_SIGNALS;
    return before;
}

void masks_defer(int number)
{
    deferred |= SIGNAL_BIT(number);
}

static signal_mask combine(int how, signal_mask mask, signal_mask change)
{
    if (how == SIG_SETMASK)
        return change;
    return how == SIG_BLOCK ? mask | change : mask & ~change;
}

long masks_change(int how, const sigset_t *set, sigset_t *old, ucontext_t *context)
{
    if (set && how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK)
        return -EINVAL;
    if (!is_paged_address(set) && set && !is_accessible(set, sizeof(signal_mask), ACCESS_READ))
        return -EFAULT;
    signal_mask change = set ? signal_mask_of(set) : 0;
    how = set ? how : SIG_BLOCK;

    signal_mask before = pretended;
    signal_mask real_change = how == SIG_UNBLOCK ? change : change & ~PAGING_SIGNALS;
    signal_mask real =
        context ? signal_mask_of(&context->uc_sigmask) : signals_change(how, real_change);
    if (context)
        signal_mask_store(&context->uc_sigmask, combine(how, real, real_change));
    if (old)
        signal_mask_store(old, real | before);
    masks_pretend(combine(how, before, change));
    return 0;
}

WRAPPER(int, pthread_sigmask, (int how, const sigset_t *set, sigset_t *old))
{
    if (!preload_start())
        return NEXT(pthread_sigmask)(how, set, old);
    sigset_t allowed;
    if (set)
        signal_mask_store(&allowed, signal_mask_of(set) &
                                        ~(SIGNAL_BIT(SIGNAL_CANCEL) | SIGNAL_BIT(SIGNAL_SETXID)));
    return (int)-masks_change(how, set ? &allowed : NULL, old, NULL);
}

WRAPPER(int, sigprocmask, (int how, const sigset_t *set, sigset_t *old))
{
    return (int)with_errno(-wrap_pthread_sigmask(how, set, old));
}

WRAPPER(int, sigpending, (sigset_t * set))
{
    signal_mask pending = 0;
    KERNEL(rt_sigpending, &pending, sizeof pending);
    signal_mask_store(set, pending | deferred);
    return 0;
}

static int change_by_bits(int how, signal_mask bits)
{
    sigset_t set;
    sigset_t old;
    signal_mask_store(&set, bits);
    wrap_pthread_sigmask(how, &set, &old);
    return (int)signal_mask_of(&old);
}

WRAPPER(int, sigblock, (unsigned bits))
{
    return change_by_bits(SIG_BLOCK, bits);
}

WRAPPER(int, sigsetmask, (unsigned bits))
{
    return change_by_bits(SIG_SETMASK, bits);
}

WRAPPER(int, sighold, (int number))
{
    int result = NEXT(sighold)(number);
    if (preload.pool)
        masks_open_paging();
    return result;
}

WRAPPER(int, sigrelse, (int number))
{
    int result = NEXT(sigrelse)(number);
    if (result == 0)
        masks_pretend(pretended & ~SIGNAL_BIT(number));
    return result;
}

/* libc restores the saved mask itself, and that one never has the paging signals blocked. */
WRAPPER(void, siglongjmp, (sigjmp_buf place, int value))
{
    if (place->__mask_was_saved)
        masks_pretend(0);
    NEXT(siglongjmp)(place, value);
}
ALIAS(longjmp, siglongjmp);
ALIAS(_longjmp, siglongjmp);
/* Its check would take a jump off the program's signal stack for a bug. */
ALIAS(__longjmp_chk, siglongjmp);
