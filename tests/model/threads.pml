/* Who drives the transitions. Every thread runs for ever. */

#define LOCALS byte f, s, wanted, buffer; bool failed, is_blank, in_gap
#define leave atomic { release; f = 0 }

/* A store flips the page between zeros and a value of its own. */
inline load_or_store(p, wanted) {
    assert(allows(p, wanted));
    assert(frames[pages[p].mapped].bytes == pages[p].stored);
    if
    :: wanted == WRITE ->
        pages[p].stored = (pages[p].stored == 0 -> p + 1 : 0);
        frames[pages[p].mapped].bytes = pages[p].stored
    :: else
    fi
}

#define choose_access if :: wanted = READ :: wanted = WRITE fi

/* Touches any page. */
proctype toucher() {
    LOCALS; byte p;
    do
    :: atomic {
           choose(p, either); choose_access;
           if
           :: allows(p, wanted) -> load_or_store(p, wanted); p = 0; wanted = 0
           :: else
           fi
       };
       if
       :: atomic { wanted != 0 && acquire };
          demand_step(f, p, wanted);
          atomic { leave; p = 0; wanted = 0 }
       :: wanted == 0
       fi
    od
}

#define me (1 << p)
#define saw_a_break(f) ((frames[f].was_broken & me) != 0 && !BROKEN(pin_and_free, overlook_a_broken_gate))

inline unpin_frame(n) {
    frames[n].pins = (frames[n].pins > 0 -> frames[n].pins - 1 : 0)
}

/* Takes no lock. Sets `failed` unless the page is pinned. */
inline try_pin(f, p, wanted) {
    f = pages[p].frame;
    atomic {
        if
        :: f != NONE && frames[f].access >= wanted ->
            frames[f].pins++; frames[f].was_broken = frames[f].was_broken & ~me
        :: else -> f = NONE
        fi
    };
    failed = f == NONE || pages[p].frame != f;
    atomic {
        if
        :: f != NONE && saw_a_break(f) -> failed = true
        :: else ->
            if
            :: f != NONE && BROKEN(pinning, pin_without_a_second_look) -> failed = false
            :: else
            fi;
            if
            :: f != NONE && failed -> unpin_frame(f)
            :: else
            fi
        fi;
        f = 0
    }
}

/* The kernel stores under the pin, and cannot fault. */
inline system_call(f, p) {
    try_pin(f, p, WRITE);
    if
    :: atomic { failed -> failed = false }
    :: atomic { !failed -> load_or_store(p, WRITE); unpin_frame(pages[p].frame) }
    fi
}

proctype pinner() {
    LOCALS; byte p;
    do
    :: system_call(f, p)
    od
}

/* Touches a page of its own and frees it; it also either pins it or evicts. */
proctype owner(byte p) {
    LOCALS;
    do
    :: atomic { allows(p, WRITE) -> load_or_store(p, WRITE) }
    :: atomic { allows(p, READ) -> load_or_store(p, READ) }
    :: atomic { !allows(p, WRITE) && acquire; wanted = (allows(p, READ) -> WRITE : READ) };
       demand_step(f, p, wanted);
       atomic { leave; wanted = 0 }
    :: atomic { acquire }; range_discard(f, p); leave
    :: atomic { !owners_pin && drainers == 0 && acquire }; /* SPILL_COLD */
       if
       :: evict_some(f)
       :: else
       fi;
       leave
    :: owners_pin -> system_call(f, p)
    od
}

#define is_revealed(f) (frames[f].access != HIDDEN)

proctype reclaimer() {
    LOCALS;
    do
    :: atomic { drainers == 0 && (in_policy(0) || in_policy(1)) && acquire }; evict_some(f); leave
    :: atomic {
           !locked && (is_revealed(0) || is_revealed(1)) ->
           choose(f, is_revealed); mapping_hide(f); f = 0
       }
    od
}

proctype reader() {
    LOCALS; byte p;
    do
    :: atomic {
           !locked && drainers == 0 && (on_free_list(0) || on_free_list(1)) &&
           (is_on_disk(0) || is_on_disk(1)) -> choose(p, is_on_disk); frames_assign(f, p);
           if
           :: BROKEN(read_ahead, park_before_the_read_ends) -> frames[f].state = PARKED
           :: else
           fi
       };
       atomic { fill(f, p) };
       atomic { acquire; frames[f].state = PARKED; leave; p = 0 }
    od
}

/* What the child would find in page `p`: its copy of the frame, or else the parent's slot. */
inline promise_to_child(p) {
    f = pages[p].frame;
    if
    :: f != NONE -> assert(!in_transit(f) && frames[f].bytes == pages[p].stored)
    :: else
    fi;
    s = pages[p].slot;
    if
    :: s != NONE ->
        assert(swap[s].bytes == pages[p].stored);
        swap[s].promised = pages[p].stored;
        if
        :: BROKEN(forks, fork_without_a_lease)
        :: else -> swap[s].withheld = true
        fi
    :: else -> assert(f != NONE || pages[p].stored == 0)
    fi
}

/* The child writes to a file of its own, so it is only a promise that the parent must keep. */
proctype forker() {
    byte f, s;
    do
    :: atomic { acquire };
       if
       :: BROKEN(forks, fork_without_draining)
       :: else -> pool_drain()
       fi;
       atomic { promise_to_child(0); promise_to_child(1); s = 0; leave };
       atomic { swap[0].promised = NONE; swap[1].promised = NONE }; /* the child exits */
       atomic { !locked -> swap[0].withheld = false; swap[1].withheld = false } /* leases_collect */
    od
}
