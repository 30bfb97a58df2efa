openapi: 3.1.0
info:
  title: tierd
  version: "1"
  description: |
    One tree of files over several tiers of storage. api.md is the manual, with the limits.

    Sizes are in bytes, durations in seconds, and times in seconds since 1970. Later releases may
    add keys to any reply. `x-role` is the least token that an operation needs, if tierd has tokens.

    The same tree is served as WebDAV (RFC 4918) under /dav/, whose methods OpenAPI cannot describe.
servers:
  - url: http://127.0.0.1:7070
security: [{}, {bearer: []}, {basic: []}]

paths:
  /files/{path}:
    parameters: &path-only [$ref: "#/components/parameters/path"]
    get:
      operationId: getFile
      summary: Count an access, and redirect to the file's signed URL or send its bytes
      x-role: read
      parameters:
        - name: redirect
          in: query
          description: With `no`, this reply has the bytes, and the headers below apply.
          schema: {enum: ["yes", "no"], default: "yes"}
        - {name: Range, in: header, schema: {type: string}}
        - {name: If-Range, in: header, schema: {type: string}}
        - {name: If-Match, in: header, schema: {type: string}}
        - {name: If-None-Match, in: header, schema: {type: string}}
        - {name: If-Modified-Since, in: header, schema: {type: string}}
        - {name: If-Unmodified-Since, in: header, schema: {type: string}}
      responses:
        "200":
          description: The file.
          headers: &file-headers
            ETag: {required: true, description: A move leaves it as it is., schema: {type: string}}
            Last-Modified: {required: true, schema: {type: string}}
            X-Tierd-Tier: {required: true, schema: {type: string}}
            X-Tierd-Checksum: {description: Absent until it is known., schema: {type: string}}
          content: {"*/*": {}}
        "206": {description: The range., headers: *file-headers, content: {"*/*": {}}}
        "304": &not-modified {description: The client has this version., headers: *file-headers}
        "307":
          description: The file is at Location.
          headers:
            Location: {required: true, schema: {type: string}}
        "404": &error {$ref: "#/components/responses/Error"}
        "412": *error
        "416": *error
        default: &any-error {$ref: "#/components/responses/AnyError"}
    head:
      operationId: headFile
      summary: A file's headers, without counting an access
      x-role: read
      parameters: &conditions
        - {name: If-Match, in: header, schema: {type: string}}
        - {name: If-None-Match, in: header, schema: {type: string}}
        - {name: If-Modified-Since, in: header, schema: {type: string}}
        - {name: If-Unmodified-Since, in: header, schema: {type: string}}
      responses: &head-responses
        "200": {description: The file exists., headers: *file-headers}
        "304": *not-modified
        "404": *error
        "412": *error
        default: *any-error
    put:
      operationId: putFile
      summary: Store a whole file
      x-role: write
      parameters:
        - name: X-OC-Mtime
          in: header
          description: The file's time, which may have a fraction. By default, that of the upload.
          schema: {type: number}
        - {name: If-Match, in: header, schema: {type: string}}
        - {name: If-None-Match, in: header, schema: {type: string}}
        - {name: If-Modified-Since, in: header, schema: {type: string}}
        - {name: If-Unmodified-Since, in: header, schema: {type: string}}
      requestBody:
        content: {"*/*": {}}
      responses:
        "201": {description: "New, and durable.", headers: *file-headers}
        "204": {description: "Replaced, and durable.", headers: *file-headers}
        "409": *error
        "411": *error
        "412": *error
        "413": *error
        "423": *error
        "507": *error
        default: *any-error
    delete:
      operationId: deleteFile
      summary: Remove a file
      x-role: write
      parameters: *conditions
      responses:
        "204": {description: Removed.}
        "404": *error
        "409": *error
        "412": *error
        "423": *error
        default: *any-error

  /data/{path}:
    parameters:
      - $ref: "#/components/parameters/path"
      - {name: expires, in: query, required: true, schema: {type: integer}}
      - {name: signature, in: query, required: true, schema: {type: string}}
    get:
      operationId: getData
      summary: A file's bytes, by a URL from /files or /v1/locate
      x-role: anyone
      security: []
      parameters:
        - {name: Range, in: header, schema: {type: string}}
        - {name: If-Range, in: header, schema: {type: string}}
        - {name: If-Match, in: header, schema: {type: string}}
        - {name: If-None-Match, in: header, schema: {type: string}}
        - {name: If-Modified-Since, in: header, schema: {type: string}}
        - {name: If-Unmodified-Since, in: header, schema: {type: string}}
      responses:
        "200": {description: The file., headers: *file-headers, content: {"*/*": {}}}
        "206": {description: The range., headers: *file-headers, content: {"*/*": {}}}
        "304": *not-modified
        "404": *error
        "412": *error
        "416": *error
        default: *any-error
    head:
      operationId: headData
      summary: The headers of the same
      x-role: anyone
      security: []
      parameters: *conditions
      responses: *head-responses

  /v1/locate/{path}:
    parameters: *path-only
    get:
      operationId: locate
      summary: Count an access, and give the file's signed URL
      x-role: read
      parameters:
        - name: presign
          in: query
          description: With `no`, the URL leads to tierd even if the file is in a bucket.
          schema: {enum: ["yes", "no"], default: "yes"}
      responses:
        "200":
          description: The URL works until it expires, even if the file moves.
          content: {application/json: {schema: {$ref: "#/components/schemas/Location"}}}
        "404": *error
        default: *any-error

  /v1/stat/{path}:
    parameters: *path-only
    get:
      operationId: stat
      summary: A file's metadata, without counting an access
      x-role: read
      responses:
        "200":
          description: From the catalog, so also while its tier is offline.
          content: {application/json: {schema: {$ref: "#/components/schemas/Stat"}}}
        "404": *error
        default: *any-error

  /v1/explain/{path}:
    parameters: *path-only
    get:
      operationId: explain
      summary: Why a file is where it is, and what would move it
      x-role: read
      responses:
        "200":
          description: In words and in numbers.
          content: {application/json: {schema: {$ref: "#/components/schemas/Explanation"}}}
        "404": *error
        default: *any-error

  /v1/files:
    get:
      operationId: listFiles
      summary: List files in byte order, a page at a time
      x-role: read
      parameters:
        - {name: prefix, in: query, schema: {type: string}}
        - {name: after, in: query, description: The previous page's `next`., schema: {type: string}}
        - name: limit
          in: query
          description: More than 10000 counts as 10000.
          schema: {type: integer, minimum: 1, default: 1000}
        - name: delimiter
          in: query
          description: Lists one level, with what lies deeper as `folders`.
          schema: {enum: [/]}
        - name: empty_folders
          in: query
          description: With the delimiter, also lists the folders that hold no file.
          schema: {enum: ["yes", "no"], default: "no"}
        - name: contains
          in: query
          description: Only entries whose last name has this in it, in any case and Unicode form.
          schema: {type: string}
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {$ref: "#/components/schemas/Listing"}}}
        default: *any-error

  /v1/status:
    get:
      operationId: status
      summary: The daemon and its tiers
      x-role: read
      responses:
        "200":
          description: Counters start from zero with the process.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: *any-error

  /v1/savings:
    get:
      operationId: savings
      summary: What tiering saved and cost on each of the last 30 days
      x-role: read
      responses:
        "200":
          description: The days, in UTC, on which something was read or moved. Oldest first.
          content:
            application/json:
              schema:
                type: object
                required: [days]
                properties: {days: {type: array, items: {$ref: "#/components/schemas/Savings"}}}
        default: *any-error

  /v1/moves:
    get:
      operationId: listMoves
      summary: The moves under way, then the latest 512 that ended, oldest first
      x-role: read
      parameters:
        - name: after
          in: query
          description: Leaves out the ended moves up to this `number`.
          schema: {type: integer, minimum: 0}
      responses:
        "200":
          description: The moves.
          content: {application/json: {schema: {$ref: "#/components/schemas/Moves"}}}
        default: *any-error

  /v1/agents:
    get:
      operationId: agents
      summary: What each tier's agent has learned
      x-role: read
      responses:
        "200":
          description: In numbers and in words.
          content: {application/json: {schema: {$ref: "#/components/schemas/Agents"}}}
        default: *any-error

  /v1/heatmap:
    get:
      operationId: heatmap
      summary: The temperatures of an even sample of each tier's files
      x-role: read
      parameters:
        - name: limit
          in: query
          description: The most files of one tier. It is brought within 1 to 2000.
          schema: {type: integer, minimum: 0, default: 400}
      responses:
        "200":
          description: The sample.
          content: {application/json: {schema: {$ref: "#/components/schemas/Heatmap"}}}
        default: *any-error

  /v1/pins:
    get:
      operationId: listPins
      summary: Pins and prefetches
      x-role: read
      responses:
        "200":
          description: All of them.
          content: {application/json: {schema: {$ref: "#/components/schemas/Pins"}}}
        default: *any-error

  /v1/move:
    post:
      operationId: move
      summary: Queue the move of one file
      x-role: admin
      requestBody:
        required: true
        content:
          application/json:
            schema:
              $ref: "#/components/schemas/Target"
              required: [tier]
              properties: {tier: &text {type: string}}
      responses:
        "202":
          description: Queued; /v1/moves shows how it ends.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Named", required: [tier], properties: {tier: *text}}
        "404": *error
        "409": *error
        "507": *error
        default: *any-error

  /v1/pin:
    post:
      operationId: pin
      summary: Keep a file, or all that is or will be in a folder, on one tier
      x-role: admin
      requestBody:
        required: true
        content:
          application/json:
            schema:
              $ref: "#/components/schemas/Target"
              properties:
                tier: {type: [string, "null"], description: By default the fastest.}
      responses: &pin-responses
        "202":
          description: Stored; the files move in the background.
          content: {application/json: {schema: {$ref: "#/components/schemas/NewPin"}}}
        "404": *error
        "409": *error
        "507": *error
        default: *any-error

  /v1/prefetch:
    post:
      operationId: prefetch
      summary: Keep a file or folder on a tier, or a faster one, for a time
      x-role: admin
      requestBody:
        required: true
        content:
          application/json:
            schema:
              $ref: "#/components/schemas/Target"
              properties:
                tier: {type: [string, "null"], description: By default the fastest that is large enough.}
                seconds: {type: number, minimum: 1, maximum: 31622400, default: 3600}
      responses: *pin-responses

  /v1/unpin:
    post:
      operationId: unpin
      summary: End the pin or prefetch of exactly this path
      x-role: admin
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Target"}}}
      responses:
        "200":
          description: Ended.
          content: {application/json: {schema: {$ref: "#/components/schemas/Named"}}}
        "404": *error
        default: *any-error

  /v1/pause:
    post:
      operationId: pause
      summary: Stop the policy's moves, also across restarts
      x-role: admin
      responses: &pause-responses
        "200":
          description: Stored.
          content:
            application/json:
              schema: {type: object, required: [paused], properties: {paused: &flag {type: boolean}}}
        default: *any-error

  /v1/resume:
    post:
      operationId: resume
      summary: Let the policy's moves go on
      x-role: admin
      responses: *pause-responses

  /v1/dismiss:
    post:
      operationId: dismiss
      summary: Take the files that were found missing off the list of problems
      x-role: admin
      responses:
        "200":
          description: How many there were.
          content:
            application/json:
              schema: {type: object, required: [missing], properties: {missing: {type: integer}}}
        default: *any-error

  /v1/drain:
    post:
      operationId: drain
      summary: Empty a tier or one volume, or with `cancel` open it again
      x-role: admin
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              oneOf: [required: [tier], required: [volume]]
              properties:
                tier: *text
                volume: &volume {type: [string, "null"], description: A volume's path or name.}
                cancel: *flag
      responses:
        "202":
          description: Stored; the files move in the background.
          content:
            application/json:
              schema:
                type: object
                required: [tier, volume, state]
                properties:
                  tier: *text
                  volume: {type: [string, "null"], description: Null if it is the whole tier.}
                  state: &tier-state {enum: [online, offline, draining]}
        "409": *error
        default: *any-error

  /v1/rebalance:
    post:
      operationId: rebalance
      summary: Even out how full the volumes are, on one tier or all that have several
      x-role: admin
      requestBody:
        content:
          application/json:
            schema: {type: object, properties: {tier: &optional-text {type: [string, "null"]}}}
      responses:
        "202": &begun
          description: Begun on these tiers; /v1/status shows when it ends.
          content:
            application/json:
              schema: {type: object, required: [tiers], properties: {tiers: {type: array, items: *text}}}
        "409": *error
        default: *any-error

  /v1/rescan:
    post:
      operationId: rescan
      summary: Look for changes made behind tierd's back, on a volume, a tier or all that are online
      x-role: admin
      requestBody: &optional-tier
        content:
          application/json:
            schema: {type: object, properties: {tier: *optional-text, volume: *volume}}
      responses: &tiers-responses
        "202": *begun
        default: *any-error

  /v1/replace:
    post:
      operationId: replace
      summary: Accept the disk without a marker that is now at a dead disk's path, and scan it
      x-role: admin
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              oneOf: [required: [tier], required: [volume]]
              properties: {tier: *text, volume: *volume}
      responses:
        "202": *begun
        "409": *error
        default: *any-error

  /v1/scrub:
    post:
      operationId: scrub
      summary: Check every file's checksum, on a volume, a tier or all disks that are online
      x-role: admin
      requestBody: *optional-tier
      responses: *tiers-responses

  /v1/backup:
    get:
      operationId: backup
      summary: A consistent copy of the catalog
      x-role: admin
      responses:
        "200": {description: It holds the key that signs URLs., content: {application/vnd.sqlite3: {}}}
        "507": *error
        default: *any-error

  /metrics:
    get:
      operationId: metrics
      summary: Metrics for Prometheus
      x-role: read
      responses:
        "200": {description: monitoring.md lists them., content: {text/plain: {}}}
        default: *any-error

  /healthz:
    get:
      operationId: health
      summary: Whether the start-up scan is done
      x-role: anyone
      security: []
      responses: &health-responses
        "200":
          description: Requests are served.
          content:
            application/json:
              schema: {type: object, required: [status], properties: {status: {const: ok}}}
        default: *any-error
    head:
      operationId: headHealth
      summary: The same, without a body
      x-role: anyone
      security: []
      responses: *health-responses

  /:
    get:
      operationId: dashboard
      summary: The dashboard
      x-role: read
      responses: &dashboard-responses
        "200":
          description: |
            Served even during the start-up scan. A browser without a token gets the same page with
            the status 401, and signs in there.
          headers:
            X-Tierd-Role: {description: "The token's role, if tierd has tokens.", schema: {enum: [read, write, admin]}}
          content: {text/html: {}}
        default: *any-error
    head:
      operationId: headDashboard
      summary: The same, without a body
      x-role: read
      responses: *dashboard-responses

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    basic: {type: http, scheme: basic, description: "The token is the password, under any name."}

  parameters:
    path:
      name: path
      in: path
      required: true
      description: The file's path, percent-encoded. Its slashes may stay as they are.
      schema: {type: string, maxLength: 8000}

  responses:
    Error:
      description: api.md lists the codes of each status.
      content: &error-content {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    AnyError:
      description: Any operation may answer 400, 401, 403, 413, 431, 500 or 503.
      content: *error-content

  schemas:
    Error:
      type: object
      required: [error, message]
      properties:
        error:
          enum: [bad_request, unauthorized, forbidden, foreign_host, foreign_origin, bad_signature,
                 expired, not_found, no_route, method_not_allowed, conflict, refused,
                 length_required, precondition_failed, too_large, bad_range, locked, internal,
                 damaged, io_error, starting, busy, tier_offline, no_space, wrong_role,
                 not_in_cluster, controller_down]
        message: {type: string, description: "Cause and remedy, for people."}

    Named:
      type: object
      required: [path]
      properties:
        path: {type: string, description: Bytes that are not UTF-8 appear as U+FFFD.}
        encoded_path:
          type: string
          description: "Only if the path is not UTF-8: its exact bytes, percent-encoded."

    Target:
      type: object
      anyOf: [required: [path], required: [encoded_path]]
      properties:
        path: {type: string, description: An empty path is the whole tree.}
        encoded_path: {type: string, description: Percent-encoded. It overrides `path`.}

    Location:
      $ref: "#/components/schemas/Named"
      required: [size, tier, url, expires]
      properties:
        size: &count {type: integer, minimum: 0}
        tier: *text
        url: *text
        expires: *count

    File:
      $ref: "#/components/schemas/Named"
      required: [size, tier, mtime, checksum, damaged, offline]
      properties:
        size: *count
        tier: *text
        mtime: &number {type: number}
        checksum:
          type: [string, "null"]
          pattern: "^[0-9a-f]{32}$"
          description: XXH3-128. Null for an adopted file that tierd has not yet read.
        damaged: *flag
        offline: {type: boolean, description: "No copy is online, so a read gets 503."}

    Stat:
      $ref: "#/components/schemas/File"
      required: [temperature, copies, other_tiers, links]
      properties:
        temperature: &temperature {type: number, minimum: 0, maximum: 1}
        copies: &copies
          type: array
          description: The current copies, fastest first. `tier` is the first one's.
          items:
            type: object
            required: [tier, volume, state]
            properties:
              tier: *text
              volume: {type: string, description: Its `path` in /v1/status.}
              state: *tier-state
        other_tiers: {type: array, items: *text, description: The slower tiers among those.}
        links: {type: integer, description: How many names it has in the tree.}

    Listing:
      type: object
      required: [files, folders, next]
      properties:
        files: {type: array, items: {$ref: "#/components/schemas/File"}}
        folders: {type: array, items: {$ref: "#/components/schemas/Named"}}
        next: {type: [string, "null"], description: Null on the last page.}

    Explanation:
      $ref: "#/components/schemas/Named"
      required: [size, tier, planned_tier, policy, temperature, demand, answer, summary, held_by,
                 reason, reason_in_answer, moving, copies, copies_wanted, at_risk, options]
      properties:
        size: *count
        tier: *text
        planned_tier: {type: string, description: "Where it is bound; in observe mode, would be."}
        policy: *text
        temperature: *temperature
        demand: {type: number, description: Expected discounted accesses.}
        answer: {type: string, description: One sentence.}
        summary: {type: string, description: The same in more detail.}
        held_by:
          enum: [null, offline, damage, fault, rule, pin, prefetch, watch, copies, equals, use, rest]
        reason: {type: [string, "null"], description: "`held_by`, in words."}
        reason_in_answer: {type: boolean, description: "True if `answer` says all that `reason` does."}
        moving: {type: boolean, description: A move of it is queued or running.}
        copies: *copies
        copies_wanted: {type: integer, description: What the config asks for.}
        at_risk: {type: boolean, description: Fewer than that are online.}
        options:
          type: array
          description: One for each other tier. Empty if the policy follows a fixed rule.
          items: {$ref: "#/components/schemas/Option"}

    Option:
      type: object
      description: Both sides of the cost inequality, in seconds that clients wait.
      required: [tier, stay, there, move, displaced, total, money, pays, hold, text]
      properties:
        tier: *text
        stay: {type: number, description: The cost of its requests where it is.}
        there: {type: number, description: The same on this tier.}
        move: *number
        displaced: {type: [number, "null"], description: The loss on files that make room; null if none can.}
        total: {type: [number, "null"], description: there + move + displaced.}
        money: {type: number, description: The part of `there` that comes from prices.}
        pays: {type: boolean, description: total < stay.}
        hold: &hold
          enum: [none, paused, hours, file, offline, draining, budget, asleep]
          description: What keeps the policy from moving files there.
        text: *text

    Status:
      type: object
      required: [problems, alerts, savings, files, at_risk, same_drive, moves, tiers, version, policy, mode, uptime, accesses,
                 rounds, observed, findings, scrub, mount, cluster]
      properties:
        problems:
          type: array
          description: Empty when all is well. `alert_url` gets the same entries.
          items: {$ref: "#/components/schemas/Problem"}
        alerts:
          type: [object, "null"]
          description: Null unless the config has `alert_url`.
          required: [sent, failed, trouble]
          properties:
            sent: *count
            failed: *count
            trouble: {type: [string, "null"], description: Why the last post did not arrive.}
        savings: {$ref: "#/components/schemas/Savings", description: Of the last 30 days.}
        files: *count
        at_risk: {type: integer, description: "Files, symlinks and empty folders with fewer copies online than the config asks for."}
        same_drive: {type: integer, description: "Files that have their copies, but not on as many drives."}
        moves:
          type: object
          required: [done, failed, pending, bytes, paused, fills, prefetches, drops, write_backs,
                     replicas]
          properties:
            done: *count
            failed: *count
            pending: *count
            bytes: {type: integer, description: All that was copied between volumes.}
            paused: *flag
            fills: {type: integer, description: Promotions that were begun by a read.}
            prefetches: {type: integer, description: Promotions of files that were expected.}
            drops: {type: integer, description: Demotions that had nothing to copy.}
            write_backs: {type: integer, description: Written files copied down ahead of need.}
            replicas: {type: integer, description: Copies made because the config asks for them.}
        tiers: {type: array, description: Fastest first., items: {$ref: "#/components/schemas/Tier"}}
        version: *text
        policy: *text
        mode: {enum: [active, observe]}
        uptime: *number
        accesses: *count
        rounds: *count
        observed:
          type: [object, "null"]
          description: In observe mode, what would have been.
          required: [moves, moved_bytes, move_seconds, waited_seconds, saved_seconds, net_saved_seconds]
          properties:
            moves: *count
            moved_bytes: *count
            move_seconds: *number
            waited_seconds: {type: number, description: "As things are, by unloaded prices."}
            saved_seconds: *number
            net_saved_seconds: {type: number, description: Less move_cost times move_seconds.}
        findings:
          type: object
          description: What scans, scrubs and recovery have turned up.
          properties:
            {new: *count, changed: *count, interrupted: *count, duplicate: *count, conflict: *count,
             missing: *count, damaged: *count, repaired: *count, unreadable: *count}
        scrub:
          type: object
          required: [running, passes, files, bytes, finished]
          properties:
            running: *flag
            passes: *count
            files: *count
            bytes: *count
            finished: &optional-count {type: [integer, "null"], minimum: 0}
        mount:
          type: [object, "null"]
          description: Null unless the config has `mount`.
          required: [path, mounted, passthrough, all_users]
          properties:
            path: *text
            mounted: {type: boolean, description: False while tierd starts and after an unmount.}
            passthrough: {type: boolean, description: The kernel reads the fastest tier by itself.}
            all_users: {type: boolean, description: False if only tierd's own user may enter.}
        cluster:
          type: [object, "null"]
          description: Null for a single process.
          required: [epoch, broker_reachable, dropped, rejected, nodes]
          properties:
            epoch: *count
            broker_reachable: *flag
            broker_trouble: {type: [string, "null"], description: Names a topic that is missing or denied.}
            dropped: {type: integer, description: Messages that could not be sent to Kafka.}
            rejected: {type: integer, description: Messages from Kafka that were ignored.}
            nodes:
              type: array
              items:
                type: object
                required: [name, role, state, silent_seconds, lag_seconds, changes_behind, dropped,
                           rejected]
                properties:
                  name: *text
                  role: {enum: [tier, frontend]}
                  state: {enum: [up, silent]}
                  silent_seconds: {type: [number, "null"], description: Null if never heard.}
                  lag_seconds: {type: [number, "null"], description: How late its report was read.}
                  changes_behind: *optional-count
                  dropped: *count
                  rejected: *count

    Problem:
      type: object
      required: [code, message, remedy]
      properties:
        code: {type: string, description: "One of those in monitoring.md, to which releases may add."}
        message: *text
        remedy: *text
        tier: *text
        volume: {type: string, description: As the volume's `path`.}
        path: {type: string, description: Of a pin.}
        rule: *text
        node: *text
        count: {type: integer, description: How many files it is about.}

    Savings:
      type: object
      description: Reads and moves are priced by their tier's latency and bandwidth.
      required: [since, reads, tiers, waited_seconds, saved_seconds, moves, moved_bytes,
                 move_seconds, shadows]
      properties:
        since: *count
        reads: *count
        tiers:
          type: array
          items:
            type: object
            required: [name, reads, share]
            properties:
              name: *text
              reads: *count
              share: {type: [number, "null"], description: Of all reads; null if there were none.}
        waited_seconds: {type: number, description: What the reads took.}
        saved_seconds: {type: number, description: How much longer they would take on the last tier.}
        moves: *count
        moved_bytes: *count
        move_seconds: {type: number, description: The tiers' time that the copying took.}
        shadows:
          type: [object, "null"]
          description: Estimates of the same reads under other terms. Null until one is sampled.
          required: [sample, same, lru, double]
          properties:
            sample: {type: number, description: The part of the reads that the estimates rest on.}
            same: {$ref: "#/components/schemas/Shadow", description: This policy and these tiers.}
            lru: {$ref: "#/components/schemas/Shadow", description: An LRU cache.}
            double: {$ref: "#/components/schemas/Shadow", description: Twice the fastest tier.}

    Shadow:
      type: object
      required: [fast_share, waited_seconds, saved_seconds, moved_bytes]
      properties:
        fast_share: {type: number, description: The fastest tier's share of the reads.}
        waited_seconds: *number
        saved_seconds: *number
        moved_bytes: *count

    Storage:
      type: object
      description: What a tier and a volume have in common.
      required: [name, state, health, files, used, capacity, trouble, scanning, available, copies,
                 copy_bytes, spare_bytes, damaged, tasks, quarantined, quarantined_bytes, held,
                 held_bytes, wake_ups, presigned_until, timed_reads, read_bytes, read_seconds, total]
      properties:
        name: *text
        state: *tier-state
        health:
          enum: [healthy, full, read-only, slow, gone]
          description: A tier has that of its best volume. One that is gone is offline, and so is one that is slow, unless only its writes hang.
        files: {type: integer, description: Files that have their fastest copy here.}
        used: {type: integer, description: The bytes of those.}
        capacity: {type: [integer, "null"], description: Null if it has none.}
        trouble: {type: [string, "null"], description: Why it is offline.}
        presigned_until:
          type: [integer, "null"]
          description: When the last presigned URL into a bucket expires. Removals wait for that.
        scanning: *flag
        total: {type: [integer, "null"], description: "The size of its file systems, each counted once."}
        available: {type: [integer, "null"], description: Free on its file system.}
        copies: {type: integer, description: "All other copies, stale ones included."}
        needed_copies: {type: integer, description: Those of them that `copies` asks for.}
        copy_bytes: *count
        spare_bytes: {type: integer, description: The part of those that gives way when room is needed.}
        special_files: {type: integer, description: "Its symlinks and special files, which `files` leaves out."}
        damaged: *count
        tasks: {type: integer, description: Removals and renames that it has yet to follow.}
        quarantined:
          type: [integer, "null"]
          description: Files in its quarantine. Null in a cluster, like the next four.
        quarantined_bytes: *optional-count
        held: {type: [integer, "null"], description: Sources of moves that are kept for removal_grace.}
        held_bytes: *optional-count
        wake_ups: {type: [integer, "null"], description: Uses after it had been idle for sleep_after.}
        timed_reads: {type: integer, description: Reads that passed through tierd.}
        read_bytes: {type: integer, description: The bytes of those.}
        read_seconds: {type: number, description: The time that they took.}

    Volume:
      $ref: "#/components/schemas/Storage"
      required: [path, pending]
      properties:
        path: {type: string, description: "Its directory, or s3://BUCKET/PREFIX."}
        pending: {type: integer, description: Moves from it that are queued or running.}

    Tier:
      $ref: "#/components/schemas/Storage"
      description: It is online while any of its volumes is, and draining if all of them are.
      required: [type, headroom, watched_by, unmovable, latency, bandwidth, slowdown, reads,
                 moved_today, hold, money_per_month, money_spent, rebalancing, as_fast_as, volumes]
      properties:
        type: {enum: [directory, s3]}
        headroom: {type: integer, description: Kept free for new writes.}
        watched_by: {enum: [fanotify, inotify, scans, null], description: Null if it is not watched.}
        unmovable: {type: integer, description: Files held by a failed move.}
        latency: *number
        bandwidth: *number
        slowdown: {type: number, description: "The learned price of a request, over the unloaded one."}
        reads: {type: integer, description: "With those that tierd saw, but did not serve."}
        moved_today: {type: integer, description: Counted against daily_budget.}
        hold: *hold
        money_per_month: *number
        money_spent: {type: number, description: On requests and egress.}
        rebalancing: *flag
        as_fast_as: {type: array, items: *text, description: Tiers with which it exchanges no files.}
        volumes: {type: array, items: {$ref: "#/components/schemas/Volume"}}

    Moves:
      type: object
      required: [moves]
      properties:
        moves:
          type: array
          items:
            $ref: "#/components/schemas/Named"
            required: [number, state, from, to, from_volume, to_volume, size, copied, cause, time,
                       seconds, failure]
            properties:
              number: {type: [integer, "null"], description: Counts from 1 as moves end.}
              state: {enum: [running, done, failed, observed]}
              from: *text
              to: *text
              from_volume: *optional-text
              to_volume: *optional-text
              size: *count
              copied: *count
              cause: {enum: [policy, pin, prefetch, rule, request, drain, rebalance, copies, write-back]}
              time: *number
              seconds: *number
              failure: *optional-text

    Agents:
      type: object
      required: [policy, tiers, description]
      properties:
        policy: *text
        description: {type: string, description: "Headings, each with its rules on indented lines."}
        tiers:
          type: array
          items:
            type: object
            required: [name, state, rules, cost, slowdown]
            properties:
              name: *text
              state: {type: array, items: *number, minItems: 3, maxItems: 3, description: s1 to s3.}
              rules: {type: array, items: *number, minItems: 8, maxItems: 8, description: Their outputs.}
              cost: {type: number, description: "ln(slowdown) under rl; seconds under the paper's policies."}
              slowdown: *number

    Heatmap:
      type: object
      required: [tiers]
      properties:
        tiers:
          type: array
          items:
            type: object
            required: [name, files]
            properties:
              name: *text
              files:
                type: array
                items:
                  $ref: "#/components/schemas/Named"
                  required: [size, temperature]
                  properties: {size: *count, temperature: *temperature}

    Pin:
      $ref: "#/components/schemas/Named"
      required: [tier, expires, met, trouble]
      properties:
        tier: *text
        expires: *optional-count
        met: {type: boolean, description: True also while its moves are under way or paused.}
        trouble: {type: [string, "null"], description: "Why it cannot be met, and the remedy."}

    NewPin:
      $ref: "#/components/schemas/Pin"
      required: [files, bytes]
      properties: {files: *count, bytes: *count}

    Pins:
      type: object
      required: [pins]
      properties:
        pins: {type: array, items: {$ref: "#/components/schemas/Pin"}}
