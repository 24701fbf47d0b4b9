/* The transitions of a frame `f`. Each starts and ends with the lock held. */

inline backing_drop(n) {
    if
    :: pages[n].slot != NONE -> swap[pages[n].slot].used = false; pages[n].slot = NONE
    :: else
    fi
}

inline make_dirty_for(f, wanted) {
    if
    :: wanted == WRITE -> backing_drop(frames[f].page); frames[f].dirty = true
    :: else
    fi
}

inline frame_free(f) {
    if
    :: frames[f].page != NONE -> pages[frames[f].page].frame = NONE
    :: else
    fi;
    frames[f].page = NONE; frames[f].dirty = false; frames[f].state = FREE; frames[f].bytes = GARBAGE
}

inline frames_assign(f, p) {
    choose(f, is_available);
    if
    :: BROKEN(faults, reuse_a_cached_frame_without_detaching_it) -> frames[f].bytes = GARBAGE
    :: else -> frame_free(f)
    fi;
    frames[f].state = ARRIVING; frames[f].page = p; pages[p].frame = f
}

/* Without the lock. A failed read leaves garbage. */
inline fill(f, p) {
    if
    :: pages[p].slot == NONE -> frames[f].bytes = 0
    :: pages[p].slot != NONE -> frames[f].bytes = swap[pages[p].slot].bytes
    :: pages[p].slot != NONE && disk_fails -> failed = true
    fi
}

inline run_move_home(f) {
    if
    :: pages[frames[f].page].mapped == f -> pages[frames[f].page].mapped = NONE
    :: else
    fi;
    frames[f].protection = WRITE; frames[f].is_staged = false
}

inline mapping_reveal(f, wanted) {
    atomic {
        make_dirty_for(f, wanted);
        if
        :: BROKEN(pinning, open_the_gate_before_the_mapping) -> frames[f].access = full_access(f)
        :: else -> frames[f].protection = full_access(f)
        fi
    };
    atomic { frames[f].protection = full_access(f); frames[f].access = full_access(f) }
}

inline gaps_forget(entry) {
    entry.is_guarded = false; entry.is_usable = false; entry.is_writable = false
}

inline mapping_install(f, wanted) {
    atomic {
        frames[f].state = ARRIVING;
        make_dirty_for(f, wanted);
        if
        :: BROKEN(gaps, move_into_a_gap_unrecorded)
        :: else -> gaps_forget(pages[frames[f].page])
        fi;
        release;
        if
        :: BROKEN(faults, move_in_before_protecting)
        :: else -> frames[f].protection = full_access(f)
        fi
    };
    pages[frames[f].page].mapped = f;
    atomic {
        acquire;
        frames[f].state = MAPPED; frames[f].protection = full_access(f);
        frames[f].access = full_access(f)
    }
}

inline gate_lower(f) {
    if
    :: frames[f].pins == 0 || BROKEN(pinning, ignore_pins) -> frames[f].access = HIDDEN
    :: else -> failed = true
    fi
}

inline mapping_hide(f) {
    gate_lower(f);
    if
    :: failed -> failed = false
    :: else -> frames[f].protection = HIDDEN
    fi
}

inline release_clean(f) {
    frames[f].dirty = false; frames[f].state = CACHED
}

/* Without the lock. */
inline write_slot(s, contents) {
    assert(swap[s].promised == NONE);
    if
    :: swap[s].bytes = contents
    :: disk_fails -> swap[s].bytes = GARBAGE; failed = true
    fi
}

inline write_run(f) {
    atomic { choose(s, slot_is_free); swap[s].used = true; release };
    atomic { write_slot(s, frames[f].bytes) };
    atomic {
        acquire;
        if
        :: !failed || BROKEN(bad_disk, ignore_a_failed_write) ->
            pages[frames[f].page].slot = s; release_clean(f)
        :: else -> swap[s].used = false; frames[f].state = PARKED
        fi;
        failed = false; s = 0
    }
}

inline evict_frames(f) {
    if
    :: atomic { !frames[f].is_staged -> frames[f].state = LEAVING; release }
    :: stage_out(f);
       if
       :: frames[f].state == VACANT -> goto evicted
       :: atomic { frames[f].state == LEAVING -> release }
       fi
    fi;
    if
    :: BROKEN(faults, test_for_zeros_before_moving_home) ->
        is_blank = frames[f].bytes == 0; atomic { run_move_home(f) }
    :: else -> atomic { run_move_home(f); is_blank = frames[f].bytes == 0 }
    fi;
    atomic { acquire; frames[f].state = WRITING };
    if
    :: atomic { !frames[f].dirty || is_blank -> release_clean(f); is_blank = false }
    :: else ->
        if
        :: write_run(f)
        :: else -> frames[f].state = PARKED /* swap is full */
        fi
    fi;
evicted:
}

inline evict_some(f) {
    atomic { choose(f, in_policy); gate_lower(f) };
    if
    :: atomic { failed -> failed = false }
    :: else -> evict_frames(f)
    fi
}

inline pool_drain() {
    if
    :: atomic { any_in_transit -> drainers++; release };
       atomic { !any_in_transit && acquire; drainers-- }
    :: else
    fi
}

inline range_discard(f, p) {
    if
    :: pages[p].frame != NONE && in_transit(pages[p].frame) &&
       !BROKEN(read_ahead, free_a_page_in_transit) -> pool_drain()
    :: else
    fi;
    atomic {
        f = pages[p].frame;
        if
        :: f != NONE && frames[f].state == MAPPED -> /* gate_break() */
            frames[f].access = HIDDEN; frames[f].pins = 0; frames[f].was_broken = 3;
            run_move_home(f); frame_free(f)
        :: f != NONE && frames[f].state != MAPPED -> frame_free(f)
        :: else
        fi;
        backing_drop(p);
        pages[p].stored = 0
    }
}

#define may_take_back(f) (!in_transit(f) || \
    (frames[f].state == WRITING && BROKEN(faults, take_back_a_frame_being_written)))

/* One step() of demand_serve(); the caller looks again, so a wait is an empty step. */
inline demand_step(f, p, wanted) {
    f = pages[p].frame;
    if
    :: f != NONE && frames[f].state == MAPPED -> mapping_reveal(f, wanted)
    :: f != NONE && frames[f].state != MAPPED && drainers == 0 && may_take_back(f) ->
        mapping_install(f, wanted)
    :: f == NONE && drainers == 0 ->
        if
        :: atomic { frames_assign(f, p); release };
           atomic { fill(f, p) };
           atomic { acquire };
           if
           :: atomic {
                  failed && !BROKEN(bad_disk, ignore_a_failed_read) -> frame_free(f); failed = false
              }
           :: else -> mapping_install(f, wanted)
           fi
        :: stage_in(f, p, wanted)
        :: !is_available(0) && !is_available(1) ->
            if
            :: evict_some(f)
            :: else
            fi
        fi
    :: else
    fi
}
