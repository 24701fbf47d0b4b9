/* spill-report, which `spill report` starts. */
#include "cli.h"
#include "commands.h"

int main(int argc, char **argv)
{
    cli_set_command("report");
    return cli_finish(command_report(argc, argv));
}
