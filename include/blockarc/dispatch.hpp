// Queues, groups, semaphores, timers and the rest of the dispatch layer.
#pragma once

#include <blockarc/block.hpp>
#include <blockarc/dispatch/clock.hpp>
#include <blockarc/dispatch/completion.hpp>
#include <blockarc/dispatch/coroutine.hpp>
#include <blockarc/dispatch/destroy_on.hpp>
#include <blockarc/dispatch/group.hpp>
#include <blockarc/dispatch/main_loop.hpp>
#include <blockarc/dispatch/merge_source.hpp>
#include <blockarc/dispatch/once.hpp>
#include <blockarc/dispatch/queue.hpp>
#include <blockarc/dispatch/semaphore.hpp>
#include <blockarc/dispatch/settings.hpp>
#include <blockarc/dispatch/task.hpp>
#include <blockarc/dispatch/timer_source.hpp>
#include <blockarc/dispatch/when_all.hpp>
#include <blockarc/dispatch/work_item.hpp>
