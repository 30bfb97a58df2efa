/* The calls on a stage, each by way of dispatch.h. */
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "tiers/directory/dispatch.h"

/* It lasts until its owner has closed it, and every call on it has ended. */
struct dispatched_stage {
    struct stage stage;
    struct tier *tier;
    const struct stage_plan *given; /* its owner's, who may change the attributes meanwhile */
    struct call *opening;           /* has the real stage, and the plan which that uses */
    atomic_uint references;
    bool is_lost; /* a call was given up on, so nobody knows what it holds */
    bool is_published;
};

static struct stage *real_stage(const struct call *call)
{
    return ((const struct dispatched_stage *)call->object)->opening->object;
}

static int run_close(struct call *call, struct error *unused_error)
{
    struct dispatched_stage *own = call->object;
    struct stage *real = real_stage(call);

    (void)unused_error;
    real->ops->close(real);
    call_put(&own->opening);
    free(own);
    return 0;
}

static void put(struct dispatched_stage *own)
{
    if (--own->references)
        return;

    SCOPED_CALL call = call_new(own->tier, CALL_STAGES, run_close, NULL);

    call->object = own;
    if (own->is_published) /* then nothing of it is left to remove */
        run_close(call, NULL);
    else
        call_dispatch_surely(call);
}

static void release(struct call *call)
{
    put(call->object);
}

static struct call *call_on(struct stage *stage, enum call_kind kind,
                            int (*run)(struct call *, struct error *))
{
    struct dispatched_stage *own = (struct dispatched_stage *)stage;
    struct call *call = call_new(own->tier, kind, run, NULL);

    own->references++;
    call->object = own;
    call->release = release;
    return call;
}

static int dispatch(struct call *call, struct error *error)
{
    struct dispatched_stage *own = call->object;

    if (own->is_lost)
        return error_posix(error, ERROR_UNAVAILABLE, EIO, "tier %s did not answer in time",
                           own->tier->name);

    int result = call_dispatch(call, error);

    own->is_lost = call->is_abandoned;
    return result;
}

static int run_write(struct call *call, struct error *error)
{
    return real_stage(call)->ops->write(real_stage(call), call->data, call->length, error);
}

static int stage_write(struct stage *stage, const void *data, size_t length, struct error *error)
{
    SCOPED_CALL call = call_on(stage, CALL_STAGES, run_write);

    call->data = memcpy(xmalloc_pages(length), data, length);
    call->length = length;
    return dispatch(call, error);
}

static int run_read(struct call *call, struct error *error)
{
    return real_stage(call)->ops->read(real_stage(call), call->data, call->length, call->numbers[0],
                                       error);
}

static int stage_read(struct stage *stage, void *data, size_t length, uint64_t offset,
                      struct error *error)
{
    SCOPED_CALL call = call_on(stage, CALL_READS, run_read);

    call->data = xmalloc_pages(length);
    call->length = length;
    call->numbers[0] = offset;
    if (dispatch(call, error) < 0)
        return -1;
    memcpy(data, call->data, length);
    return 0;
}

static void take_attributes(struct stage *stage)
{
    struct dispatched_stage *own = (struct dispatched_stage *)stage;

    if (!own->is_lost)
        path_attrs_copy(&own->opening->path_attrs, own->given->path_attrs);
}

static int run_seal(struct call *call, struct error *error)
{
    return real_stage(call)->ops->seal(real_stage(call), call->checksum, error);
}

static int stage_seal(struct stage *stage, struct checksum checksum, struct error *error)
{
    SCOPED_CALL call = call_on(stage, CALL_STAGES, run_seal);

    take_attributes(stage);
    call->checksum = checksum;
    return dispatch(call, error);
}

static int run_publish(struct call *call, struct error *error)
{
    return real_stage(call)->ops->publish(real_stage(call), call->flags, &call->stored, error);
}

static int stage_publish(struct stage *stage, bool replace, struct stored *stored,
                         struct error *error)
{
    SCOPED_CALL call = call_on(stage, CALL_CHANGES, run_publish);

    take_attributes(stage);
    call->flags = replace;
    if (dispatch(call, error) < 0)
        return -1;
    ((struct dispatched_stage *)stage)->is_published = true;
    *stored = call->stored;
    return 0;
}

static int run_share(struct call *call, struct error *unused_error)
{
    (void)unused_error;
    call->owned = real_stage(call)->ops->share(real_stage(call));
    return 0;
}

static int stage_share(struct stage *stage)
{
    SCOPED_CALL call = call_on(stage, CALL_READS, run_share);
    struct error ignored; /* readers go to the source */

    return dispatch(call, &ignored) < 0 ? -1 : fd_take(&call->owned);
}

static void stage_close(struct stage *stage)
{
    put((struct dispatched_stage *)stage);
}

static const struct stage_ops dispatched_ops = {
    .share = stage_share,
    .write = stage_write,
    .read = stage_read,
    .seal = stage_seal,
    .publish = stage_publish,
    .close = stage_close,
};

static int run_open(struct call *call, struct error *error)
{
    call->object = directory_stage(&call->directory->tier, &call->node.plan, error);
    return call->object ? 0 : -1;
}

static void close_unwanted(struct call *call)
{
    struct stage *real = call->object;

    real->ops->close(real);
}

struct stage *directory_dispatch_stage(struct tier *tier, const struct stage_plan *plan,
                                       struct error *error)
{
    struct call *call = call_new(tier, CALL_STAGES, run_open, NULL);

    call_take_plan(call, plan);
    call->undo = close_unwanted;
    if (call_dispatch(call, error) < 0) {
        call_put(&call);
        return NULL;
    }

    struct dispatched_stage *own = xmalloc(sizeof(*own));

    *own = (struct dispatched_stage){{&dispatched_ops}, tier, plan, call, .references = 1};
    return &own->stage;
}
