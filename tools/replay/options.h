/* The command line of `spill replay`. */
#pragma once

#include "replay/run.h"

struct replay_options {
    const char *path;
    struct trace_settings trace;
    struct run_settings run;
    const struct policy_class **policies; /* NULL stands for opt */
    size_t policy_count;
    uint32_t *frames;
    size_t frames_count; /* 0 if the trace is to decide */
    bool live, csv, help;
    char policy_list[1024], tunable_list[1024]; /* as typed */
};

/* Prints a message before it returns false. Free the options either way. */
bool replay_options_parse(struct replay_options *options, int argc, char **argv);
void replay_options_free(struct replay_options *options);
void replay_options_add_frames(struct replay_options *options, uint32_t frames);
void replay_print_help(void);
