/*
 * The page state machine of lib/vm; each inline is named after the function that it models.
 * Every load is compared with what was last stored. Copy-on-write, runs of pages and the policy's
 * choices are left out: any frame may be hidden or chosen at any time.
 *
 * BROKEN(scenario, name) marks a deliberate mistake, which that scenario must catch.
 */

/* The script `check` numbers the names, and picks one of each through the environment. */
byte scenario, mistake;
#define SCENARIO(name) (scenario == name)
#define BROKEN(catcher, name) (mistake == name)

#define PAGES 2
#define FRAMES 2
#define SLOTS 2
#define NONE 3
#define GARBAGE 3

#define HIDDEN 0
#define READ 1
#define WRITE 2

mtype = { VACANT, FREE, CACHED, PARKED, MAPPED, ARRIVING, LEAVING, WRITING };

typedef Frame {
    mtype state = VACANT;
    byte page = NONE;
    bool dirty, is_staged;
    byte access, pins; /* the gate */
    byte was_broken = 3; /* the gate's count of breaks: a bit for each owner that saw an older one */
    byte bytes = GARBAGE, protection = WRITE; /* its memory, as the kernel has it */
};

typedef Page {
    byte frame = NONE;
    byte slot = NONE; /* NONE stands for zeros */
    byte mapped = NONE; /* the frame that the kernel has at its address */
    bool is_guarded, is_usable; /* in an open gap, by our record */
    bool is_writable; /* that gap, as the kernel has it */
    byte stored; /* what a load must give */
};

typedef Slot {
    bool used, withheld;
    byte bytes = GARBAGE;
    byte promised = NONE; /* what a forked child must find here */
};

Frame frames[FRAMES];
Page pages[PAGES];
Slot swap[SLOTS];
bool locked, disk_fails, calls_fail, owners_pin, may_stage, may_open_gaps;
byte drainers;
byte limit = 1; /* the second frame stays vacant unless a scenario needs it */

#define in_transit(f) (frames[f].state == ARRIVING || frames[f].state == LEAVING || \
                       frames[f].state == WRITING)
#define any_in_transit (in_transit(0) || in_transit(1))
#define on_free_list(f) (frames[f].state == FREE || frames[f].state == CACHED)
#define is_available(f) (on_free_list(f) || (frames[f].state == VACANT && f < limit))
#define is_on_disk(p) (pages[p].frame == NONE && pages[p].slot != NONE)
#define in_policy(f) (frames[f].state == PARKED || frames[f].state == MAPPED)
#define slot_is_free(s) (!swap[s].used && !swap[s].withheld)
#define full_access(f) (frames[f].dirty -> WRITE : READ)
#define allows(p, wanted) (pages[p].mapped != NONE && frames[pages[p].mapped].protection >= wanted)

/* Sets `chosen` to either number that passes the test; blocks if neither does. */
#define choose(chosen, test) if :: test(0) -> chosen = 0 :: test(1) -> chosen = 1 fi
#define either(n) true

/* The invariants of check.c. */
#define frame_is_sound(f) ( \
    (frames[f].page == NONE -> frames[f].state == FREE || frames[f].state == VACANT \
                            : pages[frames[f].page].frame == f) && \
    (frames[f].state == MAPPED -> pages[frames[f].page].mapped == f \
                               : frames[f].access == HIDDEN && frames[f].pins == 0) && \
    (!frames[f].is_staged || frames[f].state == MAPPED || frames[f].state == LEAVING) && \
    (frames[f].access != WRITE || frames[f].dirty) && \
    (!frames[f].dirty || (!on_free_list(f) && pages[frames[f].page].slot == NONE)))
#define page_is_sound(p) ( \
    (pages[p].frame == NONE -> pages[p].mapped == NONE : frames[pages[p].frame].page == p) && \
    (pages[p].slot == NONE || (swap[pages[p].slot].used && pages[p].slot != pages[1 - p].slot)))
#define may_be_writing(f) (frames[f].state == LEAVING || frames[f].state == WRITING)
#define slots_are_owned (swap[0].used + swap[1].used <= \
    (pages[0].slot != NONE) + (pages[1].slot != NONE) + may_be_writing(0) + may_be_writing(1))

/*
 * An atomic block is one step. A hold of the lock takes several wherever a thread without the lock
 * could tell the difference.
 */
#define acquire !locked -> locked = true
#define release locked = false

/* An assertion in each `release` would say the same, but takes seconds longer to compile. */
active proctype check_invariants() {
end:
    atomic {
        !locked && !(frame_is_sound(0) && frame_is_sound(1) && page_is_sound(0) &&
                     page_is_sound(1) && slots_are_owned) -> assert(false)
    }
}

#include "frames.pml"
#include "staging.pml"
#include "threads.pml"

/* Only a page on disk is staged, and starting with one shortens the search for each mistake. */
inline allow_staging() {
    may_stage = true;
    pages[0].stored = 1; pages[0].slot = 0; swap[0].bytes = 1; swap[0].used = true
}

init {
    atomic {
        c_code { now.scenario = atoi(getenv("SCENARIO")); now.mistake = atoi(getenv("MISTAKE")); };
        frames[0].state = FREE;
        if
        :: SCENARIO(faults) -> run toucher(); run toucher(); run reclaimer()
        :: SCENARIO(bad_disk) -> disk_fails = true; run toucher(); run reclaimer()
        :: SCENARIO(read_ahead) ->
            limit = 2; frames[1].state = FREE; run owner(0); run owner(1); run reader()
        :: SCENARIO(pinning) -> run toucher(); run pinner(); run reclaimer()
        :: SCENARIO(pin_and_free) -> owners_pin = true; run owner(0); run owner(1)
        :: SCENARIO(forks) -> run toucher(); run reclaimer(); run forker()
        :: SCENARIO(staging) ->
            allow_staging(); disk_fails = true; calls_fail = true; run toucher(); run reclaimer()
        :: SCENARIO(staged_faults) -> allow_staging(); run toucher(); run toucher()
        :: SCENARIO(staged_pins) -> allow_staging(); run toucher(); run pinner()
        :: SCENARIO(staged_neighbours) -> allow_staging(); limit = 2; run owner(0); run owner(1)
        :: SCENARIO(gaps) ->
            allow_staging(); may_open_gaps = true; limit = 2; run toucher(); run reclaimer()
        :: SCENARIO(staged_forks) -> allow_staging(); run toucher(); run forker()
        fi
    }
}
