#include "top/terminal.h"

#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <termios.h>
#include <unistd.h>

#include "os/kernel.h"

/* The alternate screen, with no cursor and no wrapping of long lines. */
#define TAKE_SCREEN "\033[?1049h\033[?25l\033[?7l"
#define RETURN_SCREEN "\033[?7h\033[?25h\033[?1049l"
#define HOME "\033[H"
#define CLEAR_LINE "\033[2K"
#define CLEAR_BELOW "\033[J"

enum { USUAL_COLUMNS = 80 };

static struct termios modes_before;
static sigset_t signals_before;
static int signal_fd = -1;

bool terminal_is_usable(void)
{
    const char *name = getenv("TERM");

    return isatty(STDIN_FILENO) && isatty(STDOUT_FILENO) && name && strcmp(name, "dumb") != 0;
}

struct screen_size terminal_size(void)
{
    struct winsize size = {0};

    ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
    return (struct screen_size){size.ws_row ? size.ws_row : UINT16_MAX,
                                size.ws_col ? size.ws_col : USUAL_COLUMNS};
}

void terminal_enter(void)
{
    static const int wanted[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH};
    sigset_t signals;

    tcgetattr(STDIN_FILENO, &modes_before);
    struct termios modes = modes_before;
    modes.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    modes.c_cc[VMIN] = 1;
    tcsetattr(STDIN_FILENO, TCSANOW, &modes);

    sigemptyset(&signals);
    for (size_t i = 0; i < COUNT_OF(wanted); i++)
        sigaddset(&signals, wanted[i]);
    signal_fd = signalfd(-1, &signals, SFD_CLOEXEC);
    sigprocmask(SIG_BLOCK, signal_fd >= 0 ? &signals : NULL, &signals_before);
    fputs(TAKE_SCREEN, stdout);
}

void terminal_leave(void)
{
    fputs(RETURN_SCREEN, stdout);
    fflush(stdout);
    tcsetattr(STDIN_FILENO, TCSANOW, &modes_before);
    close(signal_fd);
    sigprocmask(SIG_SETMASK, &signals_before, NULL);
}

/* Colours and the later bytes of a UTF-8 character take no room. Returns the next line. */
static const char *put_line(const char *text, size_t columns)
{
    bool is_in_colour = false;

    for (size_t column = 0; *text && *text != '\n'; text++) {
        is_in_colour |= *text == '\033';
        column += !is_in_colour && (*text & 0xc0) != 0x80;
        if (is_in_colour || column <= columns)
            putchar(*text);
        is_in_colour &= *text != 'm';
    }
    return text + (*text == '\n');
}

void terminal_show(const char *text)
{
    struct screen_size size = terminal_size();

    fputs(HOME, stdout);
    for (size_t row = 1; *text && row <= size.rows; row++) {
        fputs(CLEAR_LINE, stdout);
        text = put_line(text, size.columns);
        if (row < size.rows)
            fputs(*text ? "\n" : "\n" CLEAR_BELOW, stdout);
    }
    fflush(stdout);
}

/* The signal has its usual effect, on a terminal that is as we found it. */
static enum key take_signal(void)
{
    struct signalfd_siginfo info;

    if (read(signal_fd, &info, sizeof(info)) == sizeof(info) && info.ssi_signo != SIGWINCH) {
        terminal_leave();
        raise((int)info.ssi_signo);
        terminal_enter();
    }
    return KEY_REDRAW;
}

static enum key read_key(void)
{
    char typed[32] = "";

    if (read(STDIN_FILENO, typed, sizeof(typed) - 1) <= 0 || strpbrk(typed, "qQ"))
        return KEY_QUIT;
    if (typed[0] == 'k' || strstr(typed, "[A") || strstr(typed, "OA"))
        return KEY_UP;
    if (typed[0] == 'j' || strstr(typed, "[B") || strstr(typed, "OB"))
        return KEY_DOWN;
    return KEY_REDRAW;
}

enum key terminal_next_key(uint64_t deadline)
{
    struct pollfd sources[] = {{.fd = signal_fd, .events = POLLIN},
                               {.fd = STDIN_FILENO, .events = POLLIN}};
    uint64_t left = excess(deadline, kernel_now());

    if (left == 0 || poll(sources, COUNT_OF(sources), (int)(left / MILLISECOND) + 1) <= 0)
        return KEY_NONE;
    return sources[0].revents ? take_signal() : read_key();
}
