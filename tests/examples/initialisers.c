/* Built as C and as C++, with warnings as errors: the initialisers suit the strictest users. */
#include <spill.h>

static spill_config at_file_scope = SPILL_CONFIG_INIT;

int main(void)
{
    const spill_config config = SPILL_CONFIG_INIT;
    spill_stats stats = SPILL_STATS_INIT;
    return at_file_scope.struct_size != sizeof config || config.struct_size != sizeof config ||
           stats.struct_size != sizeof stats || config.ram != 0 || stats.io_errors != 0;
}
