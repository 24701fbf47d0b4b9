/* The subcommands. Each gets argv from its own name on, and returns the exit status. */
#pragma once

enum { EXIT_USAGE = 2 };

int command_run(int argc, char **argv);
int command_replay(int argc, char **argv);
int command_report(int argc, char **argv);
int command_top(int argc, char **argv);
int command_tune(int argc, char **argv);
int command_doctor(int argc, char **argv);
