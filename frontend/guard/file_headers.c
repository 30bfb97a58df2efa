#include "frontend/guard/file_headers.h"

#include "frontend/routes.h"

struct conditions request_conditions(const struct request *request)
{
    return (struct conditions){
        .if_match = request_header(request, "If-Match"),
        .if_none_match = request_header(request, "If-None-Match"),
        .if_modified_since = request_header(request, "If-Modified-Since"),
        .if_unmodified_since = request_header(request, "If-Unmodified-Since"),
        .range = request_header(request, "Range"),
        .if_range = request_header(request, "If-Range"),
    };
}

void reply_validators(struct request *request, const struct file *file)
{
    reply_text_header(request, "ETag", etag_of(file).text);
    reply_text_header(request, "Last-Modified", http_date(file->mtime).text);
    reply_text_header(request, "X-Tierd-Tier", request_tier_name(request, file->tier));
    if (checksum_known(file->checksum))
        reply_text_header(request, "X-Tierd-Checksum", checksum_text(file->checksum).text);
}
