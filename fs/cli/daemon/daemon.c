#include "fs/cli/daemon/daemon.h"

#include "fs/cli/child.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <syslog.h>

static int await_child(struct cli *cli, pid_t child, int news)
{
    char byte;
    if (TEMP_FAILURE_RETRY(read(news, &byte, 1)) == 1)
        return STATUS_OK;
    int status = child_wait(child);
    TRY(status);
    if (WIFEXITED(status) && WEXITSTATUS(status) != STATUS_OK)
        return WEXITSTATUS(status); /* it has said why */
    return cause_set(&cli->cause, -ECHILD, "the daemon ended before it could serve: %s",
                     WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "it was told to stop");
}

int daemon_fork(struct cli *cli, struct daemon *daemon)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return -errno;
    AUTO_CLOSE int news = ends[0];
    pid_t child = fork();
    if (child == 0) {
        daemon->forked = true;
        daemon->parent = ends[1];
        return prctl(PR_SET_PDEATHSIG, SIGTERM) < 0 ? -errno : 0;
    }
    int error = errno;
    close(ends[1]);
    return child < 0 ? -error : await_child(cli, child, news);
}

void daemon_isolate(const struct daemon *daemon)
{
    if (!daemon->forked)
        return;
    prctl(PR_SET_PDEATHSIG, 0);
    DIR *open_files = opendir("/proc/self/fd");
    if (!open_files)
        return;
    /* Our own descriptors all close on exec, and inherited ones cannot. */
    for (const struct dirent *entry; (entry = readdir(open_files));) {
        int fd = (int)strtol(entry->d_name, NULL, 10);
        if (fd > STDERR_FILENO && fcntl(fd, F_GETFD) == 0)
            close(fd);
    }
    closedir(open_files);
}

void daemon_detach(struct daemon *daemon)
{
    if (!daemon->forked)
        return;
    setsid();
    openlog("rbstfs", LOG_PID, LOG_DAEMON);
    daemon->detached = true;
    AUTO_CLOSE int nowhere = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(nowhere, fd);
    if (chdir("/") < 0 || write(daemon->parent, "", 1) < 0)
        daemon_log(NULL, daemon, "cannot leave the caller", strerror(errno));
    close(daemon->parent);
}

void daemon_log(const struct cli *cli, struct daemon *daemon, const char *what, const char *cause)
{
    if (daemon->detached)
        syslog(LOG_ERR, "%s: %s", what, cause);
    else
        cli_warn(cli, "%s: %s", what, cause);
}
