/* A grid of CUDA blocks on one processor. A block's threads are coroutines, which take turns from barrier to barrier. */
#include <stdlib.h>
#include <ucontext.h>

enum { MOST_THREADS = 128, STACK_BYTES = 1 << 19 };

static ucontext_t scheduler, contexts[MOST_THREADS];
static void *barriers[MOST_THREADS]; /* where each thread waits; NULL once it has ended */
static char *stacks;
static int thread, block;
static void (*kernel)(void *);
static void *arguments;

int emulated_tid(void) { return thread; }
int emulated_ctaid(void) { return block; }

void emulated_barrier(void) {
    barriers[thread] = __builtin_return_address(0);
    swapcontext(&contexts[thread], &scheduler);
}

static void run_thread(void) {
    kernel(arguments);
    barriers[thread] = NULL;
}

/* Returns 1 as soon as the threads of a block are not all at one barrier, and otherwise 0. */
int launch(void (*entry)(void *), void *packed, int blocks, int threads) {
    kernel = entry, arguments = packed;
    if (!stacks) stacks = malloc((size_t)MOST_THREADS * STACK_BYTES);
    for (block = 0; block < blocks; block++) {
        for (thread = 0; thread < threads; thread++) {
            getcontext(&contexts[thread]);
            contexts[thread].uc_stack.ss_sp = stacks + (size_t)thread * STACK_BYTES;
            contexts[thread].uc_stack.ss_size = STACK_BYTES;
            contexts[thread].uc_link = &scheduler;
            makecontext(&contexts[thread], run_thread, 0);
        }
        do {
            for (thread = 0; thread < threads; thread++) swapcontext(&scheduler, &contexts[thread]);
            for (int other = 1; other < threads; other++)
                if (barriers[other] != barriers[0]) return 1;
        } while (barriers[0]);
    }
    return 0;
}
