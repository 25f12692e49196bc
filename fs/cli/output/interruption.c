#include "fs/cli/output/interruption.h"

#include "fs/util/thread.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>

static sigset_t fatal_signals(void)
{
    static const int candidates[] = {SIGINT, SIGTERM, SIGHUP};
    sigset_t signals;
    sigemptyset(&signals);
    for (size_t i = 0; i < sizeof candidates / sizeof *candidates; i++) {
        struct sigaction action;
        if (sigaction(candidates[i], NULL, &action) == 0 && action.sa_handler == SIG_DFL)
            sigaddset(&signals, candidates[i]);
    }
    return signals;
}

/* Leaves the signal pending, so that unblocking it ends the process. */
static void *await_signal(void *context)
{
    const struct interruption *interruption = context;
    struct pollfd events[] = {{interruption->signals, POLLIN}, {interruption->stop, POLLIN}};
    if (TEMP_FAILURE_RETRY(poll(events, 2, -1)) < 0 || !events[0].revents)
        return NULL;

    if (interruption->unwanted)
        unlink(interruption->unwanted);
    if (interruption->clean_up)
        interruption->clean_up(interruption->context);
    flockfile(stderr); /* no progress is drawn after the last word */
    cli_warn(interruption->cli, "%s: interrupted; %s", interruption->subject,
             interruption->outcome);
    pthread_sigmask(SIG_SETMASK, &interruption->usual_mask, NULL);
    funlockfile(stderr);
    return NULL;
}

static void let_signals_through(const struct interruption *interruption)
{
    close_at(&interruption->signals);
    close_at(&interruption->stop);
    pthread_sigmask(SIG_SETMASK, &interruption->usual_mask, NULL);
}

void interruption_watch(struct interruption *interruption)
{
    sigset_t signals = fatal_signals();
    pthread_sigmask(SIG_BLOCK, &signals, &interruption->usual_mask);
    for (int number = 1; number < NSIG; number++) {
        if (sigismember(&interruption->usual_mask, number) == 1)
            sigdelset(&signals, number);
    }
    interruption->signals = signalfd(-1, &signals, SFD_CLOEXEC);
    interruption->stop = eventfd(0, EFD_CLOEXEC);
    interruption->watching =
        interruption->signals >= 0 && interruption->stop >= 0 &&
        thread_start(&interruption->thread, "signals", await_signal, interruption) == 0;
    if (!interruption->watching)
        let_signals_through(interruption);
}

void interruption_end(struct interruption *interruption)
{
    if (!interruption->watching)
        return;
    eventfd_write(interruption->stop, 1);
    pthread_join(interruption->thread, NULL);
    interruption->watching = false;
    let_signals_through(interruption);
}
