#include "replay/options.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "policy/working_set.h"
#include "settings.h"

enum { MAX_SIZES = 10000 };

static const struct tunable {
    const char *name;
    size_t offset; /* of an int in struct run_settings */
    int low, high;
} tunables[] = {
    {"act_count_min", offsetof(struct run_settings, tunables.act_count_min), -64, 64},
    {"pos_modifier", offsetof(struct run_settings, tunables.pos_modifier), -10, 10},
    {"period", offsetof(struct run_settings, period), 1, INT_MAX},
    {"quantum", offsetof(struct run_settings, quantum), 1, INT_MAX},
    {"delta", offsetof(struct run_settings, delta), 1, WORKING_SET_MAX_DELTA},
    {"min_allowance", offsetof(struct run_settings, min_allowance), 1, INT_MAX},
};

void replay_print_help(void)
{
    fputs("Usage: spill replay TRACE [OPTION...]\n"
          "Counts the misses and write-backs of replacement policies over a reference trace.\n"
          "TRACE is a file, gzipped or not, or - for standard input.\n\n"
          "  --policy A,B,...   the policies to run (default: all)\n"
          "  --frames N,M,...   the pool sizes, in pages; 8..512 doubles, 100..900:50 steps\n"
          "                     (default: doubling until every page fits)\n"
          "  --csv              print policy,frames,references,misses,writebacks\n"
          "  --live             touch a real arena, and report its counters\n"
          "  --format NAME      auto (default), hex or decimal addresses, pages, or lackey\n"
          "  --page-size SIZE   for a trace of addresses (default: as recorded, else 4K)\n"
          "  --working-sets     hold the trace to an allowance that follows its working set\n"
          "  --tunables LIST    NAME=VALUE,... of act_count_min, pos_modifier, period, quantum,\n"
          "                     delta and min_allowance; period and quantum count references,\n"
          "                     except with --live, where they are times\n"
          "  --seed N           for the policies that draw random numbers\n\n"
          "Policies:\n",
          stdout);
    for (size_t i = 0; policy_classes[i]; i++)
        printf("  %-14s %s\n", policy_classes[i]->name, policy_classes[i]->summary);
    printf("  %-14s %s\n", "opt", "Belady's bound: the fewest misses possible; not with --live");
    puts("\nExample:\n"
         "  spill replay gcc.trace.gz --policy lru,clock,opt --frames 8..512 --csv > sweep.csv");
}

static bool for_each_item(struct replay_options *options, const char *list,
                          bool (*take)(struct replay_options *options, char *item))
{
    char *copy = must_copy(list);
    bool taken = true;

    for (char *rest = copy, *item; taken && (item = strsep(&rest, ","));) {
        item += strspn(item, " ");
        for (size_t length = strlen(item); length > 0 && item[length - 1] == ' ';)
            item[--length] = '\0';
        taken = take(options, item);
    }
    free(copy);
    return taken;
}

static void add_policy(struct replay_options *options, const struct policy_class *policy)
{
    options->policies =
        must_grow(options->policies, options->policy_count, sizeof(const struct policy_class *));
    options->policies[options->policy_count++] = policy;
}

static void add_all_policies(struct replay_options *options)
{
    for (size_t i = 0; policy_classes[i]; i++)
        add_policy(options, policy_classes[i]);
    if (!options->live)
        add_policy(options, NULL);
}

static bool take_policy(struct replay_options *options, char *name)
{
    struct choices choices = {0};

    if (strcmp(name, "all") == 0) {
        add_all_policies(options);
        return true;
    }
    if (strcmp(name, "opt") == 0 && options->live)
        return complain("opt needs to see the future, so it cannot run with --live");
    if (strcmp(name, "opt") == 0 || policy_find(name)) {
        add_policy(options, policy_find(name));
        return true;
    }
    for (size_t i = 0; policy_classes[i]; i++)
        choices_add(&choices, policy_classes[i]->name);
    return complain("unknown policy '%s'; choose from %s, opt, all", name, choices.text);
}

void replay_options_add_frames(struct replay_options *options, uint32_t frames)
{
    options->frames = must_grow(options->frames, options->frames_count, sizeof(frames));
    options->frames[options->frames_count++] = frames;
}

/* Ends `text` at `separator` and returns what follows, or NULL if there is none. */
static char *cut_at(char *text, const char *separator)
{
    char *found = strstr(text, separator);

    if (!found)
        return NULL;
    *found = '\0';
    return found + strlen(separator);
}

static bool parse_frames(const char *text, uint64_t *frames)
{
    if (parse_digits(text, 10, frames) && *frames >= 1 && *frames <= INT32_MAX)
        return true;
    return complain("--frames takes whole numbers from 1 to %d, as in 64,512 or 8..512, not '%s'",
                    INT32_MAX, text);
}

static bool take_frames(struct replay_options *options, char *item)
{
    char *last_text = cut_at(item, "..");
    char *step_text = last_text ? cut_at(last_text, ":") : NULL;
    uint64_t first, last, step = 0;

    if (!parse_frames(item, &first) || !parse_frames(last_text ? last_text : item, &last) ||
        (step_text && !parse_frames(step_text, &step)))
        return false;
    if (last < first)
        return complain("--frames %s..%s runs backwards", item, last_text);
    for (uint64_t frames = first; frames <= last; frames += step ? step : frames) {
        if (options->frames_count == MAX_SIZES)
            return complain("--frames names more than %d sizes; take larger steps", MAX_SIZES);
        replay_options_add_frames(options, (uint32_t)frames);
    }
    return true;
}

static bool set_tunable(struct run_settings *settings, const struct tunable *tunable,
                        const char *text)
{
    char *end;
    long long value = strtoll(text, &end, 10);

    if (end == text || *end || value < tunable->low || value > tunable->high)
        return complain("%s takes a whole number from %d to %d, not '%s'", tunable->name,
                        tunable->low, tunable->high, text);
    *(int *)((char *)settings + tunable->offset) = (int)value;
    return true;
}

static bool take_tunable(struct replay_options *options, char *name)
{
    const char *value = cut_at(name, "=");
    struct choices choices = {0};

    for (size_t i = 0; i < COUNT_OF(tunables); i++) {
        if (strcmp(name, tunables[i].name) == 0)
            return set_tunable(&options->run, &tunables[i], value ? value : "");
        choices_add(&choices, tunables[i].name);
    }
    return complain("unknown tunable '%s'; choose from %s", name, choices.text);
}

static bool take_format(struct replay_options *options, const char *name)
{
    struct choices choices = {0};

    for (enum trace_format format = 0; format < TRACE_FORMATS; format++) {
        if (strcmp(name, trace_format_names[format]) == 0) {
            options->trace.format = format;
            return true;
        }
        choices_add(&choices, trace_format_names[format]);
    }
    return complain("unknown format '%s'; choose from %s", name, choices.text);
}

static bool take_page_size(struct replay_options *options, const char *text)
{
    size_t size;

    if (settings_parse_size("page-size", text, false, &size) != 0)
        return complain("%s", spill_last_error());
    options->trace.page_size = size;
    return __builtin_popcountll(size) == 1 ||
           complain("--page-size takes a power of two, such as 4096 or 16K, not '%s'", text);
}

/* What these lists mean depends on --live, which may come after them. */
static bool defer(char *list, size_t room, const char *items)
{
    size_t used = strlen(list);

    if (!*items)
        return complain("--policy and --tunables cannot be empty");
    return (size_t)snprintf(list + used, room - used, "%s%s", used ? "," : "", items) <
               room - used ||
           complain("the list '%.40s...' is too long", items);
}

static bool take_flag(struct replay_options *options, int flag)
{
    switch (flag) {
    case 'p':
        return defer(options->policy_list, sizeof(options->policy_list), optarg);
    case 't':
        return defer(options->tunable_list, sizeof(options->tunable_list), optarg);
    case 'f':
        return for_each_item(options, optarg, take_frames);
    case 'F':
        return take_format(options, optarg);
    case 'P':
        return take_page_size(options, optarg);
    case 's':
        return parse_digits(optarg, 10, &options->run.seed) ||
               complain("--seed takes a whole number, not '%s'", optarg);
    case 'w':
        return options->run.working_sets = true;
    case 'l':
        return options->live = true;
    case 'c':
        return options->csv = true;
    case 'h':
        return options->help = true;
    default:
        return false;
    }
}

static bool take_operands(struct replay_options *options, int count, char **operands)
{
    if (count > 1)
        return complain("one trace at a time: '%s' is one too many (lists take commas, not spaces)",
                        operands[1]);
    if (count == 0 && isatty(STDIN_FILENO))
        return complain("name a trace file, or pipe one in; see 'spill replay --help'");
    options->path = count ? operands[0] : "-";
    return true;
}

bool replay_options_parse(struct replay_options *options, int argc, char **argv)
{
    static const struct option flags[] = {
        {"policy", required_argument, NULL, 'p'},
        {"frames", required_argument, NULL, 'f'},
        {"csv", no_argument, NULL, 'c'},
        {"live", no_argument, NULL, 'l'},
        {"format", required_argument, NULL, 'F'},
        {"page-size", required_argument, NULL, 'P'},
        {"working-sets", no_argument, NULL, 'w'},
        {"tunables", required_argument, NULL, 't'},
        {"seed", required_argument, NULL, 's'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };

    *options = (struct replay_options){.run = {.quantum = 1000, .delta = 10, .min_allowance = 8}};
    for (int flag; (flag = next_flag(argc, argv, ":h", flags)) != -1;) {
        if (!take_flag(options, flag))
            return false;
    }
    if (options->help)
        return true;
    if (options->tunable_list[0] && options->live)
        options->run.live_tunables = options->tunable_list;
    else if (options->tunable_list[0] &&
             !for_each_item(options, options->tunable_list, take_tunable))
        return false;
    return for_each_item(options, options->policy_list[0] ? options->policy_list : "all",
                         take_policy) &&
           take_operands(options, argc - optind, argv + optind);
}

void replay_options_free(struct replay_options *options)
{
    free(options->policies);
    free(options->frames);
}
