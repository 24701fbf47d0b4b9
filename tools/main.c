/* The spill command: picks a subcommand. */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli.h"
#include "commands.h"

/* A program of its own, so that its libraries do not slow the start of `spill run`. */
static int start_report(int argc UNUSED, char **argv)
{
    char path[PATH_MAX + sizeof "spill-report"];
    if (!realpath("/proc/self/exe", path))
        path[0] = '\0';
    char *name = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    memcpy(name, "spill-report", sizeof "spill-report");
    execvp(path, argv);
    complain("cannot run %s (%s); install spill again", path, strerror(errno));
    return EXIT_FAILURE;
}

static const struct command {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *summary;
} commands[] = {
    {"run", command_run, "run a program within a RAM budget"},
    {"replay", command_replay, "run replacement policies over a reference trace"},
    {"report", start_report, "draw a replay sweep or a time series as an HTML page"},
    {"top", command_top, "watch running jobs"},
    {"tune", command_tune, "change the budget or a tunable of a running job"},
    {"doctor", command_doctor, "say what this machine allows, and how to improve it"},
};

static void print_help(FILE *out)
{
    fputs("Usage: spill COMMAND [ARGUMENT...]\n"
          "Keeps a program within a RAM budget by paging its heap to a private file.\n\n"
          "Commands:\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-8s %s\n", commands[i].name, commands[i].summary);
    fputs("\n'spill COMMAND --help' gives its options and an example.\n"
          "'spill --version' gives the version.\n",
          out);
}

static int dispatch(int argc, char **argv)
{
    struct choices choices = {0};

    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(argv[0], commands[i].name) == 0) {
            cli_set_command(commands[i].name);
            return commands[i].run(argc, argv);
        }
        choices_add(&choices, commands[i].name);
    }
    complain("unknown command '%s'; choose from %s", argv[0], choices.text);
    return EXIT_USAGE;
}

static bool is_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0;
}

int main(int argc, char **argv)
{
    static char help_flag[] = "--help";
    int status = EXIT_SUCCESS;

    if (argc < 2) {
        print_help(stderr);
        return EXIT_USAGE;
    }
    if (is_help(argv[1]) && argc > 2)
        status = dispatch(2, (char *[]){argv[2], help_flag, NULL});
    else if (is_help(argv[1]))
        print_help(stdout);
    else if (strcmp(argv[1], "--version") == 0)
        puts("spill " SPILL_VERSION);
    else
        status = dispatch(argc - 1, argv + 1);
    return cli_finish(status);
}
