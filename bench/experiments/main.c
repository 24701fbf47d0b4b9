#include <math.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "experiments/experiments.h"

static const char help[] =
    "usage: spill-experiments [--dir DIR] [--quick] PAGE\n"
    "\n"
    "Runs the experiments on replacement policies, and rewrites the tables of PAGE and the plots\n"
    "beside it.\n"
    "\n"
    "  --dir DIR   for the swap file (default: a folder that is not RAM)\n"
    "  --quick     make the runs too short to mean much, to see that they work\n"
    "\n"
    "Example: spill-experiments docs/experiments.md\n";

static const struct option flags[] = {
    {"dir", required_argument, NULL, 'd'},
    {"quick", no_argument, NULL, 'q'},
    {"help", no_argument, NULL, 'h'},
    {0},
};

static void describe_machine(struct page *page)
{
    static const struct column columns[] = {
        {"processor", "processor", 0},
        {"cores", "cores", 0},
        {"linux", "Linux", 0},
        {"load", "load before the run", 1},
        {0},
    };
    struct utsname system = {0};
    double load = NAN;
    uname(&system);
    getloadavg(&load, 1);
    system.release[strspn(system.release, "0123456789.")] = '\0';

    struct table table = table_new(page->results, "machine", columns);
    table_text(&table, system.machine);
    table_number(&table, (double)sysconf(_SC_NPROCESSORS_ONLN));
    table_text(&table, system.release);
    table_number(&table, load);
    page_set_table(page, "machine", &table);
}

int main(int argc, char **argv)
{
    struct lab lab = {0};
    cli_set_command("experiments");
    for (int flag; (flag = next_flag(argc, argv, ":h", flags)) != -1;) {
        if (flag == 'd') {
            lab.swap_dir = optarg;
        } else if (flag == 'q') {
            lab.is_quick = true;
        } else if (flag == 'h') {
            fputs(help, stdout);
            return 0;
        } else {
            return 2;
        }
    }
    if (argc - optind != 1) {
        fputs(help, stderr);
        return 2;
    }

    lab.page = page_open(argv[optind]);
    describe_machine(&lab.page);
    setlinebuf(stdout);
    puts("1 of 3: freebsd, slim-chance and bon-chance under stress");
    experiment_stress(&lab);
    puts("2 of 3: two-list and counter-clock at four moments");
    experiment_moments(&lab);
    puts("3 of 3: fifo, lru and second-chance across delta");
    experiment_delta(&lab);
    page_save(&lab.page);
    printf("wrote %s and its plots\n", argv[optind]);
    return 0;
}
