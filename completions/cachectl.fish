# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_cachectl_global_optspecs
    string join \n debug h/help V/version
end

function __fish_cachectl_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_cachectl_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_cachectl_using_subcommand
    set -l cmd (__fish_cachectl_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c cachectl -n "__fish_cachectl_needs_command" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_needs_command" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_needs_command" -s V -l version -d 'Print version'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "inspect" -d 'Show what a cache holds, what is dead weight and what is dangerous'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "verify" -d 'Check every byte that can be checked, with an exit code for CI'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "stats" -d 'Show what takes the space: entries, files and bytes, for each cache'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "gc" -d 'Trim caches to a budget, entry by entry, while they are in use'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "clear" -d 'Remove all entries, or those that --where and --entry select'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "run" -d 'Run a command, and say which cache entries it hit, which it missed, and why'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "seal" -d 'Record the digest of every file in a cache, for `verify --sealed` and `relocate`'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "pack" -d 'Write a cache\'s sound entries to an archive that `unpack` can install elsewhere'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "unpack" -d 'Install the entries of an archive so that they hit here, beside running programs'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "relocate" -d 'Mend a cache that was copied or moved, so that it hits again'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "put" -d 'Store a blob under a key, and print the entry\'s id'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "get" -d 'Write out the blob that a key has in a store'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "key" -d 'Derive cache keys: your own, or those of Numba, NebulaStream and Texera'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "query" -d 'Run SQL on CSV files, and keep the parsed columns and the plans warm'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "bench" -d 'Measure what a warm cache is worth on this machine'
complete -c cachectl -n "__fish_cachectl_needs_command" -f -a "generate" -d 'Print shell completions or man pages'
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l sort -d 'The order of the entries [default: by status and then by size; in JSON, by size]' -r -f -a "size\t'Largest first'
last-used\t'Most recently used first'
name\t'In alphabetical order'"
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l limit -d 'Show at most this many entries [default: 30 in the table, all in JSON]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l against -d 'Show how the key of --entry differs from this entry\'s key [default: the most similar entry]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l format -d 'Look only for this producer\'s caches; repeatable. `files` makes each file an entry' -r -f -a "cachectl\t''
numba\t''
nautilus\t''
native\t''
vllm\t''
jax\t''
cupy\t''
inductor\t''
warp\t''
triton\t''
files\t''
texera\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l where -d 'Only entries whose format, name, status, finding or attribute matches; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l exclude -d 'Skip the paths that match, such as .venv or \'homes/*/tmp\', and all below them; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l entry -d 'Only the entry with this id or unique prefix; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l used -d 'Only entries that the run recorded in FILE needs (see `run --record`); repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l unused -d 'Only entries that the run recorded in FILE watched, and does not need; repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l python -d 'Judge entries against this interpreter\'s versions and CPU' -r -f -a "(__fish_complete_command)"
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -s v -l verbose -d 'With --entry, list every file, CPU flag and pickled class'
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand inspect" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l expect -d 'Fail unless KEY matches GLOB, as in numba.version=0.68.*; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l limit -d 'Print at most this many reports; JSON has all' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l format -d 'Look only for this producer\'s caches; repeatable. `files` makes each file an entry' -r -f -a "cachectl\t''
numba\t''
nautilus\t''
native\t''
vllm\t''
jax\t''
cupy\t''
inductor\t''
warp\t''
triton\t''
files\t''
texera\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l where -d 'Only entries whose format, name, status, finding or attribute matches; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l exclude -d 'Skip the paths that match, such as .venv or \'homes/*/tmp\', and all below them; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l entry -d 'Only the entry with this id or unique prefix; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l used -d 'Only entries that the run recorded in FILE needs (see `run --record`); repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l unused -d 'Only entries that the run recorded in FILE watched, and does not need; repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l python -d 'Judge entries against this interpreter\'s versions and CPU' -r -f -a "(__fish_complete_command)"
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l allow-empty -d 'Pass even if there is nothing to check, or nothing for --expect to judge'
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l strict -d 'Fail on stale entries too'
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l sealed -d 'Fail unless the paths are sealed, and no file was changed, lost or added since'
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -s v -l verbose -d 'Give each entry its own report, even if another has the same findings'
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -s q -l quiet -d 'Print nothing unless it fails'
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand verify" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l by -d 'Break the totals down by owner, package, format, status or any other attribute' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l format -d 'Look only for this producer\'s caches; repeatable. `files` makes each file an entry' -r -f -a "cachectl\t''
numba\t''
nautilus\t''
native\t''
vllm\t''
jax\t''
cupy\t''
inductor\t''
warp\t''
triton\t''
files\t''
texera\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l where -d 'Only entries whose format, name, status, finding or attribute matches; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l exclude -d 'Skip the paths that match, such as .venv or \'homes/*/tmp\', and all below them; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l entry -d 'Only the entry with this id or unique prefix; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l used -d 'Only entries that the run recorded in FILE needs (see `run --record`); repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l unused -d 'Only entries that the run recorded in FILE watched, and does not need; repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l python -d 'Judge entries against this interpreter\'s versions and CPU' -r -f -a "(__fish_complete_command)"
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l zero -d 'Show the hits and misses that `get` has counted, and then reset them'
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l prometheus -d 'Print metrics for node_exporter\'s textfile collector'
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand stats" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l max-size -d 'The most that entries may take on disk, over all paths, such as 500M or 2GB' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l max-entries -d 'The most entries that may stay' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l max-files -d 'The most files that may stay, for inode quotas' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l max-age -d 'Remove entries unused for longer than this, such as 7d or 6months' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l min-free -d 'Remove entries until each file system has this much free, such as 20G or 10%' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l policy -d 'Which entries go first' -r -f -a "lru\t'The least recently used'
fifo\t'The oldest written'
cost\t'The least recompute time per byte, aged by last use'"
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l clock -d 'The time stamp that counts as last use' -r -f -a "auto\t'The cache\'s own record of use if it has one, and else the last read or write'
atime\t'The last read'
mtime\t'The last write'"
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l grace -d 'Keep leftovers of interrupted writes for this long, since a writer may still be at work' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l keep-recent -d 'Keep entries that were written within this time' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l format -d 'Look only for this producer\'s caches; repeatable. `files` makes each file an entry' -r -f -a "cachectl\t''
numba\t''
nautilus\t''
native\t''
vllm\t''
jax\t''
cupy\t''
inductor\t''
warp\t''
triton\t''
files\t''
texera\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l where -d 'Only entries whose format, name, status, finding or attribute matches; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l exclude -d 'Skip the paths that match, such as .venv or \'homes/*/tmp\', and all below them; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l entry -d 'Only the entry with this id or unique prefix; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l used -d 'Only entries that the run recorded in FILE needs (see `run --record`); repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l unused -d 'Only entries that the run recorded in FILE watched, and does not need; repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l python -d 'Judge entries against this interpreter\'s versions and CPU' -r -f -a "(__fish_complete_command)"
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l broken -d 'Also remove what `verify` calls broken or suspect'
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l stale -d 'Also remove what `verify` calls stale'
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l all -d 'Include the places where producers keep their caches by default. Add . for the current tree'
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -s n -l dry-run -d 'Show what would go, and remove nothing'
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l force -d 'Remove even what is in doubt, such as a part of a Numba program'
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -s v -l verbose -d 'List every removed entry and its cache, not only the first 20'
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -s q -l quiet -d 'Print nothing unless a budget is not met or something fails'
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand gc" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l format -d 'Look only for this producer\'s caches; repeatable. `files` makes each file an entry' -r -f -a "cachectl\t''
numba\t''
nautilus\t''
native\t''
vllm\t''
jax\t''
cupy\t''
inductor\t''
warp\t''
triton\t''
files\t''
texera\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l where -d 'Only entries whose format, name, status, finding or attribute matches; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l exclude -d 'Skip the paths that match, such as .venv or \'homes/*/tmp\', and all below them; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l entry -d 'Only the entry with this id or unique prefix; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l used -d 'Only entries that the run recorded in FILE needs (see `run --record`); repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l unused -d 'Only entries that the run recorded in FILE watched, and does not need; repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l python -d 'Judge entries against this interpreter\'s versions and CPU' -r -f -a "(__fish_complete_command)"
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -s y -l yes -d 'Do not ask; --all needs this where there is no terminal'
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l all -d 'Include the places where producers keep their caches by default. Add . for the current tree'
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -s n -l dry-run -d 'Show what would go, and remove nothing'
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l force -d 'Remove even what is in doubt, such as a part of a Numba program'
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -s v -l verbose -d 'List every removed entry and its cache, not only the first 20'
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -s q -l quiet -d 'Print nothing unless a budget is not met or something fails'
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand clear" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand run" -l in -d 'Watch only this cache, or this tree of caches; repeatable' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand run" -l store -d 'Keep the exact cache here [default: $CACHECTL_EXACT_STORE, or ~/.cache/cachectl/numba]' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand run" -l record -d 'Write the hits and misses to this file as JSON, for --used and --unused' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand run" -l exact -d 'Give Numba a cache that is never stale, and covers functions without cache=True too'
complete -c cachectl -n "__fish_cachectl_using_subcommand run" -l expect-warm -d 'If the command succeeds, exit 1 unless all was seen, something hit, and nothing missed or is suspect'
complete -c cachectl -n "__fish_cachectl_using_subcommand run" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand run" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand seal" -l python -d 'The interpreter that built the cache: its versions are recorded, and it finds the packages' -r -f -a "(__fish_complete_command)"
complete -c cachectl -n "__fish_cachectl_using_subcommand seal" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand seal" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand seal" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -s o -l output -d 'The archive to write, or - for standard output' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l level -d 'zstd\'s level of compression, from 1 to 19' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l format -d 'Look only for this producer\'s caches; repeatable. `files` makes each file an entry' -r -f -a "cachectl\t''
numba\t''
nautilus\t''
native\t''
vllm\t''
jax\t''
cupy\t''
inductor\t''
warp\t''
triton\t''
files\t''
texera\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l where -d 'Only entries whose format, name, status, finding or attribute matches; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l exclude -d 'Skip the paths that match, such as .venv or \'homes/*/tmp\', and all below them; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l entry -d 'Only the entry with this id or unique prefix; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l used -d 'Only entries that the run recorded in FILE needs (see `run --record`); repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l unused -d 'Only entries that the run recorded in FILE watched, and does not need; repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l python -d 'Judge entries against this interpreter\'s versions and CPU' -r -f -a "(__fish_complete_command)"
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l all -d 'Pack the places where producers keep their caches by default, in place of a PATH'
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l as-is -d 'Pack Numba\'s own cache and graphs with custom operators too. They give what a second start here would, even where a global or an operator differs'
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand pack" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand unpack" -l map -d 'Sources that were under OLD are now under NEW; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand unpack" -l python -d 'Judge entries by this interpreter, and find packages with it [default: the active Python]' -r -f -a "(__fish_complete_command)"
complete -c cachectl -n "__fish_cachectl_using_subcommand unpack" -l as -d 'Write paths for a cache that will later be mounted at this directory' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand unpack" -l all -d 'Install each entry where its producer looks by default on this machine'
complete -c cachectl -n "__fish_cachectl_using_subcommand unpack" -l as-is -d 'Take Numba\'s own cache and graphs with custom operators too, if `pack` did not record that'
complete -c cachectl -n "__fish_cachectl_using_subcommand unpack" -s n -l dry-run -d 'Check everything and show what would be done, but change nothing'
complete -c cachectl -n "__fish_cachectl_using_subcommand unpack" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand unpack" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand unpack" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand relocate" -l map -d 'Sources that were under OLD are now under NEW; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand relocate" -l python -d 'Judge entries by this interpreter, and find packages with it [default: the active Python]' -r -f -a "(__fish_complete_command)"
complete -c cachectl -n "__fish_cachectl_using_subcommand relocate" -l as -d 'Write paths for a cache that will later be mounted at this directory' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand relocate" -l as-is -d 'Take Numba\'s own cache and graphs with custom operators too, if `pack` did not record that'
complete -c cachectl -n "__fish_cachectl_using_subcommand relocate" -s n -l dry-run -d 'Check everything and show what would be done, but change nothing'
complete -c cachectl -n "__fish_cachectl_using_subcommand relocate" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand relocate" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand relocate" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand put" -l sidecar -d 'Store this file too, under a name; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand put" -l attr -d 'An attribute for --where and --by; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand put" -l cost -d 'How long the blob takes to recompute, for --policy cost' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand put" -l max-size -d 'Then evict entries, as gc would, to keep the store within this size' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand put" -l policy -d 'Which entries go first' -r -f -a "lru\t'The least recently used'
fifo\t'The oldest written'
cost\t'The least recompute time per byte, aged by last use'"
complete -c cachectl -n "__fish_cachectl_using_subcommand put" -l sync -d 'Wait until the entry is on the disk'
complete -c cachectl -n "__fish_cachectl_using_subcommand put" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand put" -l allow-empty -d 'Accept an empty standard input, which usually comes from a command that failed'
complete -c cachectl -n "__fish_cachectl_using_subcommand put" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand put" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand get" -l sidecar -d 'Write this sidecar instead of the blob' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand get" -s o -l output -d 'Write to this file, which a miss or a failure leaves as it was' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand get" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand get" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and not __fish_seen_subcommand_from parts nes numba query scan dag" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and not __fish_seen_subcommand_from parts nes numba query scan dag" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and not __fish_seen_subcommand_from parts nes numba query scan dag" -s h -l help -d 'Print help'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and not __fish_seen_subcommand_from parts nes numba query scan dag" -f -a "parts" -d 'A SHA-256 key from named, typed parts'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and not __fish_seen_subcommand_from parts nes numba query scan dag" -f -a "nes" -d 'NebulaStream\'s key and file stem for one pipeline'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and not __fish_seen_subcommand_from parts nes numba query scan dag" -f -a "numba" -d 'Where Numba would cache a source file, and the stamp that it would write'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and not __fish_seen_subcommand_from parts nes numba query scan dag" -f -a "query" -d 'A key for the structure of a SQL statement'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and not __fish_seen_subcommand_from parts nes numba query scan dag" -f -a "scan" -d 'The key of a table\'s scan: its name, size, mtime and the file\'s identity'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and not __fish_seen_subcommand_from parts nes numba query scan dag" -f -a "dag" -d 'The fingerprint of each output port of a workflow, and what would have to run'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from parts" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from parts" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from parts" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l key -d 'The whole key, as a manifest or the engine\'s log has it' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l seed -d 'The query seed, as the engine derives it' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l plan -d 'Derive the seed from a physical plan in JSON' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l ordinal -d 'The pipeline\'s number within its query' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l handler -d 'An operator handler\'s id and C++ type name; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l binary -d 'The engine\'s binary, for builds that put it into the key' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l fn-type -d 'The C++ type name of the compiled function\'s wrapper, which the stem depends on' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l mt -d 'The back end\'s multithreading option' -r -f -a "true\t''
false\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l intr -d 'The back end\'s intrinsics option' -r -f -a "true\t''
false\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l inline -d 'The back end\'s inlining option' -r -f -a "true\t''
false\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l in -d 'Look the pipeline up in this cache' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l libcxx -d 'The binary was built with libc++, not libstdc++'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from nes" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from numba" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from numba" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from numba" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from query" -l parameterize -d 'Let statements that differ only in their constants\' values share a key'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from query" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from query" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from query" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from scan" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from scan" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from scan" -s h -l help -d 'Print help'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from dag" -l port -d 'Only this port: OPERATOR, OPERATOR:N or its full name; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from dag" -l in -d 'Look every port up in this store or postgres:// URL, and choose what to skip' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from dag" -l workflow -d 'The workflow whose entries count [default: the export\'s wid, else 0]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from dag" -l against -d 'List the ports that differ from this older plan, and the edits that did it' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from dag" -l mermaid -d 'Draw the plan and its regions as a Mermaid flowchart'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from dag" -l json -d 'Print one JSON object'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from dag" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand key; and __fish_seen_subcommand_from dag" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -s c -l command -d 'Run these statements and exit; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l cache-limit -d 'The most memory for scans: a number of MB, or a size such as 2GiB' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l cache-entries -d 'The most tables to keep' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l policy -d 'Which tables go first' -r -f -a "fifo\t''
lru\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l store -d 'Keep scans in this store too, so that the next process starts warm' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l backend -d 'Where queries run' -r -f -a "auto\t'The CPU, or a hardware GPU where that proves faster'
cpu\t'All cores'
vulkan\t'Any Vulkan device, even a software one'"
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l delimiter -d 'The character between fields, or `tab` [default: detected]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l quote -d 'The character around a field, or `none` [default: "]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l escape -d 'The character before a quote or delimiter that is text, such as \\' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l comment -d 'Leave out the lines that start with this character' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l date-order -d 'How to read a date such as 01/02/03 [default: detected]' -r -f -a "dmy\t''
mdy\t''
ymd\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l last-year -d 'The latest year that two digits can stand for [default: 2068]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l decimal -d 'The decimal mark, a point or a comma [default: detected]' -r -f -a ".\t''
\,\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l encoding -d 'Such as windows-1250 [default: UTF-8, or what a byte-order mark says]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l skip -d 'The count of lines above the header' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l null -d 'What means null in every column; repeatable. Among numbers, NA and its like always do' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l text -d 'Keep this column as text; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l ragged -d 'What to do with a row of the wrong length' -r -f -a "error\t'Refuse the file'
fit\t'Take missing fields as null, and drop extra ones'
skip\t'Leave the row out'"
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l json -d 'Print a JSON object on a line for each statement'
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l profile -d 'Show the time of each phase, and the hits and misses'
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l csv -d 'Print CSV'
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l verbatim -d 'In CSV, put no \' before text that a spreadsheet would run as a formula'
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l no-header -d 'The first row is data; the columns are column1, column2, …'
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand query" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and not __fish_seen_subcommand_from run query plan store workflow" -l json -d 'Print one JSON object, with every sample'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and not __fish_seen_subcommand_from run query plan store workflow" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and not __fish_seen_subcommand_from run query plan store workflow" -s h -l help -d 'Print help'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and not __fish_seen_subcommand_from run query plan store workflow" -f -a "run" -d 'Time any command cold and warm, and explain each entry that a warm run missed'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and not __fish_seen_subcommand_from run query plan store workflow" -f -a "query" -d 'A query\'s latency from the disk, cold, from the store, and warm'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and not __fish_seen_subcommand_from run query plan store workflow" -f -a "plan" -d 'The time to plan a statement, cold and warm'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and not __fish_seen_subcommand_from run query plan store workflow" -f -a "store" -d 'The latency of a put, a verified hit and a miss in the native store'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and not __fish_seen_subcommand_from run query plan store workflow" -f -a "workflow" -d 'Workflows with no cache, cold, warm, and with their middle operator edited'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from run" -l runs -d 'How many times to run each phase' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from run" -l in -d 'Watch this cache instead, and set no variable: you point the command at it; repeatable' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from run" -l evict -d 'Drop this file or directory from the page cache before each cold run; repeatable' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from run" -l timeout -d 'Stop, and exit 2, if one run takes longer than this' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from run" -l exact -d 'Give Numba the exact cache, as `cachectl run --exact` does; with --in, the first is its store'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from run" -l expect-warm -d 'Exit 1 if a warm run missed an entry or could store none, or if there is no entry at all'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from run" -l show-output -d 'Show the command\'s output, on standard error'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from run" -l json -d 'Print one JSON object, with every sample'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from run" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from run" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -s c -l command -d 'The statement [default: a filter and GROUP BY, or on your own table max of its first 16 columns]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l file -d 'Time each statement of this file, and give their geometric mean' -r -F
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l rows -d 'The rows of the generated table' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l runs -d 'How many times to run each phase' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l keep -d 'Keep the generated sales.csv in this directory, for other tools to read' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l backend -d 'Where queries run' -r -f -a "auto\t'The CPU, or a hardware GPU where that proves faster'
cpu\t'All cores'
vulkan\t'Any Vulkan device, even a software one'"
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l delimiter -d 'The character between fields, or `tab` [default: detected]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l quote -d 'The character around a field, or `none` [default: "]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l escape -d 'The character before a quote or delimiter that is text, such as \\' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l comment -d 'Leave out the lines that start with this character' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l date-order -d 'How to read a date such as 01/02/03 [default: detected]' -r -f -a "dmy\t''
mdy\t''
ymd\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l last-year -d 'The latest year that two digits can stand for [default: 2068]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l decimal -d 'The decimal mark, a point or a comma [default: detected]' -r -f -a ".\t''
\,\t''"
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l encoding -d 'Such as windows-1250 [default: UTF-8, or what a byte-order mark says]' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l skip -d 'The count of lines above the header' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l null -d 'What means null in every column; repeatable. Among numbers, NA and its like always do' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l text -d 'Keep this column as text; repeatable' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l ragged -d 'What to do with a row of the wrong length' -r -f -a "error\t'Refuse the file'
fit\t'Take missing fields as null, and drop extra ones'
skip\t'Leave the row out'"
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l no-header -d 'The first row is data; the columns are column1, column2, …'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l json -d 'Print one JSON object, with every sample'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from query" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from plan" -l runs -d 'How many times to run each phase' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from plan" -l json -d 'Print one JSON object, with every sample'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from plan" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from plan" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from store" -l runs -d 'How many of each to time' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from store" -l size -d 'The size of each blob' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from store" -l dir -d 'Make the temporary store under this directory, to measure its file system' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from store" -l sync -d 'Have each put wait for the disk'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from store" -l json -d 'Print one JSON object, with every sample'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from store" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from store" -s h -l help -d 'Print help'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from workflow" -l runs -d 'How many times to run each' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from workflow" -l operators -d 'The sizes of the plans' -r
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from workflow" -l json -d 'Print one JSON object, with every sample'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from workflow" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand bench; and __fish_seen_subcommand_from workflow" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c cachectl -n "__fish_cachectl_using_subcommand generate" -l dir -d 'Write files into this directory; for `man`, a page per command' -r -f -a "(__fish_complete_directories)"
complete -c cachectl -n "__fish_cachectl_using_subcommand generate" -l debug -d 'Say on standard error why each path was or was not recognised, and each entry chosen or kept'
complete -c cachectl -n "__fish_cachectl_using_subcommand generate" -s h -l help -d 'Print help'
