//! Commands that are recorded, submitted and waited for as one. Each sees the results of all before it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use ash::vk::{self, AccessFlags as Access, PipelineStageFlags as Stage};

use super::buffer::Buffer;
use super::kernel::PLAIN_BUFFERS;
use super::pipeline::Pipeline;
use super::{Device, Result, failed};

pub struct Batch<'a> {
    device: &'a Device,
    pool: vk::CommandPool,
    commands: vk::CommandBuffer,
    fence: vk::Fence,
    descriptor_pools: Vec<vk::DescriptorPool>,
    views: Vec<vk::BufferView>,
    /// These two are held until the fence is signalled.
    in_use: Vec<Arc<Buffer>>,
    pipelines: Vec<Arc<Pipeline>>,
}

impl<'a> Batch<'a> {
    pub fn new(device: &'a Device) -> Result<Self> {
        // Null until each is made, so that `drop` cleans up after a failure.
        let (pool, commands, fence, descriptor_pools, views, in_use, pipelines) =
            Default::default();
        let mut batch =
            Self { device, pool, commands, fence, descriptor_pools, views, in_use, pipelines };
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

    /// A new buffer of zeros on the device.
    pub fn cleared(&mut self, size: usize) -> Result<Arc<Buffer>> {
        let buffer = Buffer::on_device(&self.device.context, size)?.into();
        self.fill(&buffer, 0);
        Ok(buffer)
    }

    /// Puts `word` into every four bytes.
    fn fill(&mut self, buffer: &Arc<Buffer>, word: u32) {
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

    /// A new buffer on the device, with what `write` puts into a staging buffer.
    pub fn upload(&mut self, size: usize, write: impl FnOnce(&mut [u8])) -> Result<Arc<Buffer>> {
        let mut staging = Buffer::on_host(&self.device.context, size)?;
        write(&mut staging.bytes_mut()?[..size]);
        let buffer = Arc::new(Buffer::on_device(&self.device.context, size)?);
        self.copy(&staging, &buffer);
        self.in_use.extend([staging.into(), buffer.clone()]);
        Ok(buffer)
    }

    /// There must be a buffer for each of the kernel's bindings, as long as its constants say.
    pub fn dispatch(
        &mut self,
        pipeline: &Arc<Pipeline>,
        buffers: Vec<Arc<Buffer>>,
        workgroups: usize,
    ) -> Result<()> {
        if workgroups > self.device.traits().max_workgroups {
            return Err("no kernel on this device has that many workgroups".into());
        }
        let (plain, of_texels) = buffers.split_at(PLAIN_BUFFERS);
        let (raw, set) = (self.raw(), self.descriptor_set(pipeline, of_texels.len())?);
        let whole = vk::DescriptorBufferInfo::default().range(vk::WHOLE_SIZE);
        let infos: Vec<_> = plain.iter().map(|buffer| whole.buffer(buffer.handle)).collect();
        let views = of_texels.iter().map(|it| self.as_texels(it)).collect::<Result<Vec<_>>>()?;
        let write = vk::WriteDescriptorSet::default().dst_set(set);
        let writes = [
            write.descriptor_type(vk::DescriptorType::STORAGE_BUFFER).buffer_info(&infos),
            write
                .dst_binding(PLAIN_BUFFERS as u32)
                .descriptor_type(vk::DescriptorType::STORAGE_TEXEL_BUFFER)
                .texel_buffer_view(&views),
        ];
        let point = vk::PipelineBindPoint::COMPUTE;
        // SAFETY: the command buffer is recording, and the set is new. The buffers and the pipeline
        // are held below.
        unsafe {
            raw.update_descriptor_sets(&writes, &[]);
            raw.cmd_bind_pipeline(self.commands, point, pipeline.handle);
            raw.cmd_bind_descriptor_sets(self.commands, point, pipeline.layout, 0, &[set], &[]);
            raw.cmd_dispatch(self.commands, workgroups as u32, 1, 1);
        }
        self.in_use.extend(buffers);
        self.pipelines.push(pipeline.clone());
        self.barrier();
        Ok(())
    }

    fn as_texels(&mut self, buffer: &Buffer) -> Result<vk::BufferView> {
        let info = vk::BufferViewCreateInfo::default()
            .buffer(buffer.handle)
            .format(vk::Format::R32G32B32A32_UINT)
            .range(vk::WHOLE_SIZE);
        // SAFETY: every device has this format, and no buffer has more texels than the device allows.
        let view = unsafe { self.raw().create_buffer_view(&info, None) };
        view.inspect(|&view| self.views.push(view)).map_err(failed("create a buffer's view"))
    }

    fn descriptor_set(
        &mut self,
        pipeline: &Pipeline,
        texel_buffers: usize,
    ) -> Result<vk::DescriptorSet> {
        let (raw, failed) = (self.raw(), failed("allocate descriptors"));
        let counts = [
            (vk::DescriptorType::STORAGE_BUFFER, PLAIN_BUFFERS),
            (vk::DescriptorType::STORAGE_TEXEL_BUFFER, texel_buffers),
        ];
        let sizes =
            counts.map(|(ty, it)| vk::DescriptorPoolSize { ty, descriptor_count: it as u32 });
        let layouts = [pipeline.set_layout];
        let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
        // SAFETY: no size is zero.
        let pool = unsafe { raw.create_descriptor_pool(&info, None) }.map_err(&failed)?;
        self.descriptor_pools.push(pool);
        let info =
            vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&layouts);
        // SAFETY: the pool is new, and has room for this set.
        Ok(unsafe { raw.allocate_descriptor_sets(&info) }.map_err(&failed)?[0])
    }

    /// Runs the commands to their end, and gives `read` what the buffer then holds.
    pub fn run_and_read<T>(
        mut self,
        buffer: &Arc<Buffer>,
        read: impl FnOnce(&[u64]) -> T,
    ) -> Result<T> {
        let staging = Arc::new(Buffer::on_host(&self.device.context, buffer.size)?);
        self.copy(buffer, &staging);
        self.in_use.extend([buffer.clone(), staging.clone()]);
        self.run()?;
        // SAFETY: only this batch wrote the buffer, and it has finished.
        unsafe { staging.words() }.map(read)
    }

    /// Runs the commands to their end.
    pub fn run(mut self) -> Result<()> {
        // Waiting on a lost device may report success, so the last command leaves a mark.
        static MARKS: AtomicU32 = AtomicU32::new(1);
        let mark = MARKS.fetch_add(1, Ordering::Relaxed);
        let marked = Arc::new(Buffer::on_host(&self.device.context, 8)?);
        self.fill(&marked, mark);
        let mut finished = self.submit_and_wait();
        // SAFETY: the buffer is this batch's own, and the batch has finished.
        if finished.is_ok() && unsafe { marked.words() }?[0] as u32 != mark {
            finished = Err(vk::Result::ERROR_DEVICE_LOST);
        }
        if finished == Err(vk::Result::ERROR_DEVICE_LOST) {
            self.device.context.is_lost.store(true, Ordering::Relaxed);
        }
        finished.map_err(failed("run a query"))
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
            self.views.iter().for_each(|&view| raw.destroy_buffer_view(view, None));
            raw.destroy_fence(self.fence, None);
        }
    }
}
