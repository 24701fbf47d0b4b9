/* Recognising access that is dense without being in order. Needs the lock. */
#pragma once

#include "vm/demand.h"

/* Widens the demand to the aligned cluster around it, if that is likely to be wanted. */
void clusters_widen(struct demand *demand);
