//! Commands that are recorded, submitted and waited for as one. Each sees the results of all before it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use ash::vk::{self, AccessFlags as Access, PipelineStageFlags as Stage};

use super::buffer::Buffer;
use super::kernels::{Arguments, BINDINGS, WORKGROUP_ROWS};
use super::{Device, Result, failed};
use crate::scan::ColumnType;

const SETS_PER_POOL: usize = 32;

pub type Bindings<'a> = [Option<&'a Arc<Buffer>>; BINDINGS];

pub struct Batch<'a> {
    device: &'a Device,
    pool: vk::CommandPool,
    commands: vk::CommandBuffer,
    fence: vk::Fence,
    descriptor_pools: Vec<vk::DescriptorPool>,
    dispatches: usize,
    /// Held until the fence is signalled.
    in_use: Vec<Arc<Buffer>>,
    downloads: Vec<Buffer>,
}

impl<'a> Batch<'a> {
    pub fn new(device: &'a Device) -> Result<Self> {
        // Null until each is made, so that `drop` cleans up after a failure.
        let (pool, commands, fence, descriptor_pools, in_use, downloads) = Default::default();
        let mut batch = Self {
            device,
            pool,
            commands,
            fence,
            descriptor_pools,
            dispatches: 0,
            in_use,
            downloads,
        };
        let (raw, failed) = (batch.raw(), failed("start recording"));
        // SAFETY: the pool is this batch's alone, and is for the family of the device's queue.
        unsafe {
            let info = vk::CommandPoolCreateInfo::default()
                .queue_family_index(device.context.traits.queue_family);
            batch.pool = raw
                .create_command_pool(&info.flags(vk::CommandPoolCreateFlags::TRANSIENT), None)
                .map_err(&failed)?;
            let info = vk::CommandBufferAllocateInfo::default()
                .command_pool(batch.pool)
                .command_buffer_count(1);
            batch.commands = raw.allocate_command_buffers(&info).map_err(&failed)?[0];
            batch.fence = raw.create_fence(&Default::default(), None).map_err(&failed)?;
            let info = vk::CommandBufferBeginInfo::default()
                .flags(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT);
            raw.begin_command_buffer(batch.commands, &info).map_err(&failed)?;
        }
        Ok(batch)
    }

    fn raw(&self) -> &'a ash::Device {
        &self.device.context.device
    }

    /// A barrier orders the whole queue, so this also serves later batches. A fence alone would
    /// not make the device's writes visible to the host.
    fn barrier(&self) {
        let (work, writes) = (
            Stage::COMPUTE_SHADER | Stage::TRANSFER,
            Access::SHADER_WRITE | Access::TRANSFER_WRITE,
        );
        let reads = Access::SHADER_READ | Access::TRANSFER_READ | Access::HOST_READ;
        let barrier =
            vk::MemoryBarrier::default().src_access_mask(writes).dst_access_mask(reads | writes);
        // SAFETY: the command buffer is recording.
        unsafe {
            self.raw().cmd_pipeline_barrier(
                self.commands,
                work,
                work | Stage::HOST,
                Default::default(),
                &[barrier],
                &[],
                &[],
            )
        };
    }

    /// A new buffer on the device, with `word` in every four bytes.
    pub fn filled(&mut self, size: usize, word: u32) -> Result<Arc<Buffer>> {
        let buffer = Buffer::on_device(&self.device.context, size)?;
        self.fill(&buffer, word);
        Ok(buffer)
    }

    /// The buffer must not be an imported one.
    pub fn fill(&mut self, buffer: &Arc<Buffer>, word: u32) {
        // SAFETY: the command buffer is recording, and the buffer is held until it has run.
        unsafe {
            self.raw().cmd_fill_buffer(self.commands, buffer.handle, 0, vk::WHOLE_SIZE, word)
        };
        self.in_use.push(buffer.clone());
        self.barrier();
    }

    /// The caller holds both buffers, which are equally long.
    fn copy(&self, from: &Buffer, to: &Buffer) {
        // SAFETY: the command buffer is recording, and both buffers allow transfers.
        unsafe {
            self.raw().cmd_copy_buffer(
                self.commands,
                from.handle,
                to.handle,
                &[vk::BufferCopy::default().size(to.size as u64)],
            )
        };
        self.barrier();
    }

    /// A new buffer on the device, filled through a staging buffer.
    pub fn upload(&mut self, bytes: &[u8]) -> Result<Arc<Buffer>> {
        let context = &self.device.context;
        let (staging, buffer) =
            (Buffer::holding(context, bytes)?, Buffer::on_device(context, bytes.len())?);
        self.copy(&staging, &buffer);
        self.in_use.extend([staging, buffer.clone()]);
        Ok(buffer)
    }

    /// Has [`Batch::run`] return what the buffer holds at this point.
    pub fn download(&mut self, buffer: &Arc<Buffer>) -> Result<()> {
        let staging = Buffer::on_host(&self.device.context, buffer.size)?;
        self.copy(buffer, &staging);
        self.in_use.push(buffer.clone());
        self.downloads.push(staging);
        Ok(())
    }

    /// Each binding that the kernel reads, given the flags, must be as long as its rows need.
    pub fn dispatch(
        &mut self,
        kernel: &'static str,
        kind: ColumnType,
        bindings: Bindings,
        arguments: Arguments,
    ) -> Result<()> {
        let (raw, kernels) = (self.raw(), &self.device.kernels);
        let (pipeline, set) = (kernels.pipeline(kernel, kind)?, self.descriptor_set()?);
        // A binding must be valid even if a flag keeps the kernel from reading it.
        let spare = bindings[2].ok_or("a kernel has no row mask")?;
        let buffers = bindings.map(|buffer| buffer.unwrap_or(spare));
        let infos = buffers.map(|buffer| {
            vk::DescriptorBufferInfo::default().buffer(buffer.handle).range(vk::WHOLE_SIZE)
        });
        let write = vk::WriteDescriptorSet::default()
            .dst_set(set)
            .descriptor_type(vk::DescriptorType::STORAGE_BUFFER)
            .buffer_info(&infos);
        let (point, stage) = (vk::PipelineBindPoint::COMPUTE, vk::ShaderStageFlags::COMPUTE);
        // SAFETY: the command buffer is recording, and the set is new. A segment's rows keep each
        // buffer and the count of workgroups within the limits, and the buffers are held below.
        unsafe {
            raw.update_descriptor_sets(&[write], &[]);
            raw.cmd_bind_pipeline(self.commands, point, pipeline);
            raw.cmd_bind_descriptor_sets(self.commands, point, kernels.layout, 0, &[set], &[]);
            raw.cmd_push_constants(
                self.commands,
                kernels.layout,
                stage,
                0,
                bytemuck::bytes_of(&arguments),
            );
            raw.cmd_dispatch(self.commands, arguments.rows.div_ceil(WORKGROUP_ROWS as u32), 1, 1);
        }
        self.in_use.extend(buffers.map(Arc::clone));
        self.barrier();
        Ok(())
    }

    fn descriptor_set(&mut self) -> Result<vk::DescriptorSet> {
        let (raw, failed) = (self.raw(), failed("allocate descriptors"));
        if self.dispatches.is_multiple_of(SETS_PER_POOL) {
            let size = vk::DescriptorPoolSize {
                ty: vk::DescriptorType::STORAGE_BUFFER,
                descriptor_count: (SETS_PER_POOL * BINDINGS) as u32,
            };
            let info = vk::DescriptorPoolCreateInfo::default()
                .max_sets(SETS_PER_POOL as u32)
                .pool_sizes(std::slice::from_ref(&size));
            // SAFETY: the sizes are not zero.
            self.descriptor_pools
                .push(unsafe { raw.create_descriptor_pool(&info, None) }.map_err(&failed)?);
        }
        let (pool, layouts) = (
            self.descriptor_pools[self.dispatches / SETS_PER_POOL],
            [self.device.kernels.set_layout],
        );
        self.dispatches += 1;
        // SAFETY: the pool is this batch's alone, and has room for this set.
        let sets = unsafe {
            raw.allocate_descriptor_sets(
                &vk::DescriptorSetAllocateInfo::default()
                    .descriptor_pool(pool)
                    .set_layouts(&layouts),
            )
        };
        Ok(sets.map_err(&failed)?[0])
    }

    /// Runs the commands to their end, and returns the downloads in order.
    pub fn run<T: bytemuck::Pod>(mut self) -> Result<Vec<Vec<T>>> {
        // Waiting on a lost device may report success, so the last command leaves a mark.
        static MARKS: AtomicU32 = AtomicU32::new(1);
        let (mark, marked) = (
            MARKS.fetch_add(1, Ordering::Relaxed),
            Arc::new(Buffer::on_host(&self.device.context, 4)?),
        );
        self.fill(&marked, mark);
        let finished = self.submit_and_wait();
        // SAFETY: the buffers are this batch's own, and it has finished.
        let is_marked = finished.is_ok() && unsafe { marked.read::<u32>() }? == [mark];
        if let Err(code) =
            finished.and(if is_marked { Ok(()) } else { Err(vk::Result::ERROR_DEVICE_LOST) })
        {
            self.device
                .context
                .is_lost
                .fetch_or(code == vk::Result::ERROR_DEVICE_LOST, Ordering::Relaxed);
            return Err(failed("run a query")(code));
        }
        // SAFETY: as above.
        self.downloads.iter().map(|buffer| unsafe { buffer.read() }).collect()
    }

    fn submit_and_wait(&self) -> ash::prelude::VkResult<()> {
        let (raw, commands) = (self.raw(), [self.commands]);
        // SAFETY: the queue is locked for the submission, and nothing is freed before the wait has
        // ended. On a lost device it ends too, and then the work counts as finished.
        unsafe {
            raw.end_command_buffer(self.commands)?;
            let queue = self.device.context.queue.lock().unwrap();
            let submitted = raw.queue_submit(
                *queue,
                &[vk::SubmitInfo::default().command_buffers(&commands)],
                self.fence,
            );
            if submitted.is_err() {
                // A submission that loses the device may have started all the same.
                let _ = raw.queue_wait_idle(*queue);
            }
            drop(queue);
            submitted?;
            loop {
                match raw.wait_for_fences(&[self.fence], true, u64::MAX) {
                    Err(
                        vk::Result::ERROR_OUT_OF_HOST_MEMORY
                        | vk::Result::ERROR_OUT_OF_DEVICE_MEMORY
                        | vk::Result::TIMEOUT,
                    ) => {
                        std::thread::yield_now();
                    }
                    waited => return waited,
                }
            }
        }
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        let raw = self.raw();
        // SAFETY: the batch was never submitted, or `run` waited for it. Null handles may be destroyed.
        unsafe {
            raw.destroy_command_pool(self.pool, None);
            self.descriptor_pools.iter().for_each(|&pool| raw.destroy_descriptor_pool(pool, None));
            raw.destroy_fence(self.fence, None);
        }
    }
}
