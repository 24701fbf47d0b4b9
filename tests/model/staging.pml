/*
 * Staging: a frame whose memory is made in the arena, and is copied through the thread's `buffer`.
 * There may always be no buffer; with `calls_fail`, any call to the kernel may fail as well.
 */

inline frame_abandon(f) {
    frame_free(f);
    frames[f].state = VACANT; frames[f].is_staged = false; frames[f].protection = WRITE
}

/* A frame on the free list is shed to make room. */
inline frames_assign_vacant(f, p) {
    choose(f, is_available);
    frame_abandon(f);
    frames[f].state = ARRIVING; frames[f].page = p; pages[p].frame = f
}

/* A call on a span may also cover the other page, if mapping_is_empty() says so. */
#define neighbour(f) pages[1 - frames[f].page]
#define is_empty(page) (page.frame == NONE || on_free_list(page.frame) || \
    frames[page.frame].state == PARKED || frames[page.frame].state == WRITING || \
    (frames[page.frame].state == ARRIVING && BROKEN(staged_neighbours, span_an_arriving_page)))

inline open_gap(entry) {
    entry.is_guarded = true; entry.is_usable = true; entry.is_writable = true
}

/* Sets `in_gap`. A page that is only read is reserved afresh, as if it lay in none. */
inline gaps_take(f, p, wanted) {
    if
    :: may_open_gaps && wanted == WRITE && !pages[p].is_usable ->
        open_gap(pages[p]);
        if
        :: is_empty(neighbour(f)) -> open_gap(neighbour(f))
        :: else
        fi
    :: true
    fi;
    in_gap = pages[p].is_usable && (wanted == WRITE || BROKEN(gaps, read_into_a_writable_gap));
    frames[f].protection = (in_gap && pages[p].is_writable -> WRITE : HIDDEN);
    gaps_forget(pages[p])
}

/* Starts with the page half written. Sets `failed`, or makes it whole and accessible. */
inline copy_into_place(f, p, wanted) {
    atomic {
        if
        :: frames[f].bytes = buffer
        :: calls_fail -> failed = true
        fi;
        buffer = 0;
        if
        :: BROKEN(staged_pins, open_the_gate_before_the_staged_page) ->
            make_dirty_for(f, wanted); frames[f].access = (failed -> HIDDEN : wanted)
        :: else
        fi
    };
    atomic {
        if
        :: !failed || BROKEN(staging, ignore_a_failed_copy_in) ->
            frames[f].protection = wanted; failed = false
        :: calls_fail -> pages[p].mapped = NONE; failed = true /* memory_clear() */
        fi
    }
}

/* Placing a page under the lock, as one of the three ways does, allows no other interleavings. */
inline stage_in(f, p, wanted) {
    atomic {
        may_stage && is_on_disk(p) && (is_available(0) || is_available(1)) ->
        frames_assign_vacant(f, p); gaps_take(f, p, wanted); release
    };
    atomic {
        if
        :: buffer = swap[pages[p].slot].bytes
        :: disk_fails -> buffer = GARBAGE; failed = !BROKEN(staging, stage_a_failed_read)
        fi
    };
    if
    :: atomic { failed -> buffer = 0 }
    :: atomic { !failed && in_gap -> frames[f].bytes = buffer; buffer = 0; pages[p].mapped = f }
    :: atomic {
           !failed && !in_gap -> pages[p].mapped = f;
           frames[f].protection =
               (BROKEN(staged_faults, reveal_before_copying_in) -> wanted : HIDDEN)
       };
       copy_into_place(f, p, wanted)
    fi;
    atomic {
        acquire; in_gap = false;
        if
        :: failed -> frame_abandon(f); failed = false
        :: else ->
            if
            :: BROKEN(staging, stage_a_store_as_clean)
            :: else -> make_dirty_for(f, wanted)
            fi;
            frames[f].is_staged = true; frames[f].state = MAPPED;
            frames[f].access = full_access(f);
            assert(frames[f].protection == wanted)
        fi
    }
}

inline stop_writers(f) {
    frames[f].protection = HIDDEN;
    assert(!is_empty(neighbour(f)) || neighbour(f).mapped == NONE);
    if
    :: neighbour(f).is_guarded ->
        neighbour(f).is_writable = false;
        neighbour(f).is_usable = neighbour(f).is_usable && BROKEN(gaps, use_a_hidden_gap)
    :: else
    fi
}

inline mark_clean(f, backing) {
    pages[frames[f].page].slot = backing; frames[f].dirty = false
}

inline write_buffer(f) {
    atomic { choose(s, slot_is_free); swap[s].used = true; release };
    atomic { write_slot(s, buffer); buffer = 0 };
    atomic {
        acquire;
        if
        :: failed -> swap[s].used = false
        :: else -> mark_clean(f, s)
        fi;
        if
        :: failed && BROKEN(staging, discard_after_a_failed_write) -> mark_clean(f, NONE)
        :: else
        fi;
        failed = false; s = 0
    }
}

/* The frame stays dirty after any failure. */
inline save(f) {
    atomic {
        frames[f].dirty;
        if
        :: BROKEN(staging, copy_out_before_hiding)
        :: else -> stop_writers(f)
        fi;
        release
    };
    atomic {
        if
        :: buffer = frames[f].bytes
        :: calls_fail -> failed = true
        fi
    };
    atomic { acquire; frames[f].protection = HIDDEN }; /* it already is, but for the mistake */
    if
    :: atomic { buffer == 0 && (!failed || BROKEN(staging, ignore_a_failed_copy_out)) ->
                mark_clean(f, NONE); failed = false }
    :: atomic { failed -> failed = false }
    :: buffer != 0 ->
        if
        :: write_buffer(f)
        :: else -> buffer = 0 /* swap is full */
        fi
    fi
}

inline discard(f) {
    pages[frames[f].page].mapped = NONE;
    if
    :: is_empty(neighbour(f)) || neighbour(f).is_guarded ->
        neighbour(f).mapped = NONE; gaps_forget(neighbour(f))
    :: else
    fi
}

/* Leaves the frame VACANT, or else LEAVING for the move home. */
inline stage_out(f) {
    atomic { frames[f].is_staged -> frames[f].state = LEAVING };
    if
    :: save(f)
    :: true /* clean, no buffer, or it could not be hidden */
    fi;
    release; /* while the other victims of the batch are saved */
    atomic {
        acquire;
        if
        :: !frames[f].dirty || BROKEN(staging, discard_an_unsaved_page) ->
            discard(f); frame_abandon(f)
        :: frames[f].dirty || calls_fail
        fi
    }
}
