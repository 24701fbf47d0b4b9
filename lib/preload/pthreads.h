/* The program's threads. */
#pragma once

/* Counts the calling thread as the first. */
void threads_start(void);
